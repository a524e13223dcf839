//! Properties of the parser, on scenarios drawn from the tables of keys with fixed seeds.

use estp_units::{Rate, Span};

use super::generator::Generator;
use super::keys::{self, Keys};
use super::{Scenario, Source};
use crate::checkout::Checkout;
use crate::emulation::{Devices, Emulation};
use crate::plan::Plan;
use crate::random::Random;
use crate::results::Clock;

const TABLES: [Keys; 9] = [
    keys::CONTRACT,
    keys::HOST,
    keys::UDP,
    keys::CAMPAIGN,
    keys::RUN,
    keys::LINE,
    keys::FLOW,
    keys::CHANGE,
    keys::LEG,
];

fn check(text: &str) -> Result<Scenario, String> {
    let source = Source {
        origin: "x.toml".into(),
        text: text.into(),
    };
    source.check(&[]).map_err(|error| error.to_string())
}

fn emulation(plan: &Plan, clock: Clock) -> Emulation {
    let devices = Devices {
        sender: "port".into(),
        receiver: "line".into(),
        shared: clock == Clock::Real,
    };
    Emulation::new(plan, devices, clock)
}

/// Either every run can be carried out, or the refusal is short and quotes the line that it names.
fn is_accepted(text: &str) -> bool {
    let scenario = match check(text) {
        Ok(scenario) => scenario,
        Err(message) => {
            assert!(
                message.len() < 1000 && !message.contains('\u{1b}'),
                "{message}"
            );
            let number = message.split(':').nth(1).unwrap().parse::<usize>();
            if let Ok(number) = number {
                let line = text.lines().nth(number - 1).unwrap_or_default();
                let start: String = line
                    .chars()
                    .take_while(|c| !c.is_control())
                    .take(20)
                    .collect();
                assert!(
                    message.contains(&format!("{number} | {start}")),
                    "{message}"
                );
            }
            return false;
        }
    };
    assert_eq!(scenario.plans().count() as u32, scenario.runs(), "{text}");
    for plan in scenario.plans().take(4) {
        let sent = serde_json::to_string(&plan).unwrap();
        assert_eq!(serde_json::from_str::<Plan>(&sent).unwrap(), plan, "{text}");
        assert!(plan.flows().next().is_some(), "{text}");
        let emulation = emulation(&plan, Clock::Virtual);
        for command in plan.lines().flat_map(|line| emulation.set_up(line)) {
            let words = command.arguments;
            assert!(
                !words.contains("NaN") && !words.contains("inf"),
                "{words}\n{text}"
            );
        }
    }
    true
}

#[test]
fn any_mix_of_keys_is_sound_or_refused() {
    let scenarios = (0..3000).map(|seed| Generator(Random::new(seed)).scenario());
    let accepted = scenarios.filter(|text| is_accepted(text)).count();
    assert!((200..2700).contains(&accepted), "{accepted} were accepted");
}

#[test]
fn a_damaged_file_is_sound_or_refused() {
    let damaged = (0..3000).map(|seed| {
        let mut generator = Generator(Random::new(seed));
        let text = generator.scenario();
        generator.damage(&text)
    });
    let accepted = damaged.filter(|text| is_accepted(text)).count();
    assert!((1..1000).contains(&accepted), "{accepted} were accepted");
}

/// Builds a plan's line and makes its changes, in a namespace of its own. It prints only a failure.
fn script_for(plan: &Plan, clock: Clock) -> String {
    let emulation = emulation(plan, clock);
    let mut commands = emulation.set_up(&plan.line);
    commands.extend((plan.lines()).flat_map(|line| emulation.change(&plan.line, line)));
    let lines = |program| -> String {
        let own = commands.iter().filter(|it| it.program == program);
        own.map(|it| it.arguments.clone() + "\n").collect()
    };
    let (ip, tc) = (lines("ip"), lines("tc"));
    format!(
        "unshare -n sh -c 'ip -batch /dev/fd/3 && exec tc -batch -' 3<<IP <<TC 2>/tmp/said || \
         {{ cat /tmp/said; echo '{tc}'; }}\n\
         link add port type veth peer name line\n{ip}IP\n{tc}TC\n"
    )
}

#[test]
fn tc_and_the_kernel_take_every_line_that_the_check_accepts() {
    let accepted = |draw: fn(&mut Generator) -> String| {
        (0..).filter_map(move |seed| {
            check(&draw(&mut Generator(Random::new(seed))))
                .ok()?
                .plan(0)
        })
    };
    let plans =
        (accepted(Generator::scenario).take(50)).chain(accepted(Generator::narrow_line).take(150));
    let clocks = [Clock::Virtual, Clock::Real].into_iter().cycle();
    let script: String = (plans.zip(clocks))
        .map(|(plan, clock)| script_for(&plan, clock))
        .collect();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("lines.sh");
    std::fs::write(&file, script + "echo done\n").unwrap();
    let mut guest = Checkout::find().guest().unwrap();
    guest
        .args(["--no-module", "--share"])
        .arg(folder.path())
        .arg(file);
    let output = guest.output().unwrap();
    let [said, complaint] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(said == "done\n", "{said}{complaint}");
}

#[test]
fn of_overlapping_changes_the_latest_to_begin_holds() {
    for seed in 0..100 {
        let mut generator = Generator(Random::new(seed));
        let mut text =
            String::from("algorithms = \"reno\"\npath = { rtt = \"100ms\", port = \"100M\" }\n");
        let mut changes = Vec::new();
        for value in 1..=8 {
            let at = generator.below(20) as u64;
            let until = at + 1 + generator.below(15) as u64;
            let (key, unit) = generator.pick(&[("rtt", "ms"), ("port", "M")]);
            text += &format!("[[changes]]\nat = \"{at}s\"\nuntil = \"{until}s\"\npath.{key} = \"{value}{unit}\"\n");
            changes.push((at..until, key, value));
        }
        let plan = check(&text).unwrap().plan(0).unwrap();
        for second in 0..30 {
            let expected = |wanted| {
                let in_force = changes
                    .iter()
                    .filter(|it| it.1 == wanted && it.0.contains(&second));
                in_force.max_by_key(|it| it.0.start).map_or(100, |it| it.2)
            };
            let latest = plan
                .changes
                .iter()
                .rfind(|it| it.at <= Span::from_secs(second));
            let line = latest.map_or(&plan.line, |change| &change.line);
            assert_eq!(line.rtt, Span::from_millis(expected("rtt")), "{text}");
            assert_eq!(line.port, Rate::from_mbit(expected("port")), "{text}");
        }
    }
}

#[test]
fn the_manual_names_every_key() {
    let manual = include_str!("../../../docs/scenarios.md");
    for (key, _) in TABLES.into_iter().flatten() {
        let last = key.rsplit('.').next().unwrap();
        let named = [key, last]
            .iter()
            .any(|name| manual.contains(&format!("`{name}`")));
        assert!(named, "docs/scenarios.md lacks {key}");
    }
}
