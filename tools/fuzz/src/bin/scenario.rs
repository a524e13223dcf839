//! A scenario file, as far as the commands that it becomes. A first line `#KEY=VALUE` is a `--set`.

#![no_main]

use estp_testbed::emulation::{Devices, Emulation};
use estp_testbed::plan::Plan;
use estp_testbed::results::Clock;
use estp_testbed::scenario::Source;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = estp_units::decode(bytes) else {
        return;
    };
    let set = text.lines().next().and_then(|line| line.strip_prefix('#'));
    let set = Vec::from_iter(set.filter(|it| it.contains('=')).map(str::to_owned));
    let source = Source {
        origin: "fuzz.toml".into(),
        text,
    };
    let Ok(scenario) = source.edited(&set, &[]).and_then(|it| it.check(&[])) else {
        return;
    };
    for index in [0, scenario.runs() - 1] {
        let plan = scenario.plan(index).expect("a checked run has a plan");
        assert!(plan.flows().count() > 0 && plan.warmup < plan.duration);
        for command in commands(&plan) {
            let inert = |c: char| c.is_ascii_alphanumeric() || " _-.:/%=".contains(c);
            assert!(command.chars().all(inert), "{command:?} needs quoting");
        }
    }
});

/// All of a plan that reaches a shell as it is.
fn commands(plan: &Plan) -> Vec<String> {
    let devices = Devices {
        sender: "a".into(),
        receiver: "b".into(),
        shared: true,
    };
    let emulation = Emulation::new(plan, devices, Clock::Real);
    let changes = (plan.lines()).flat_map(|line| emulation.change(&plan.line, line));
    let line = emulation.set_up(&plan.line).into_iter().chain(changes);
    (line.map(|command| command.to_string()))
        .chain(plan.module_arguments())
        .chain(plan.algorithms().map(str::to_owned))
        .chain((plan.sysctls.iter()).map(|(name, value)| format!("{name} {value}")))
        .collect()
}
