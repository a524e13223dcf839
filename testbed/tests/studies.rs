//! Short forms of the published studies, with the real module in the guest.

mod common;

use common::{assert_near, run_ready, Campaign};
use estp_testbed::analysis::intended_factor;
use estp_testbed::report::Metric;

fn study(name: &str, settings: &[&str]) -> Campaign {
    let options: Vec<_> = settings.iter().flat_map(|it| ["--set", it]).collect();
    run_ready(&format!("studies/{name}"), &options)
}

#[test]
fn in_bravos_sweep_each_intended_decrease_is_the_inverse_of_map() {
    const STEP: f64 = 1.0 / 256.0;
    let inverse_map = |alpha: f64| 1.0 / (1.0 + (-(alpha - 1.0) / 100.0).exp());
    let campaign = study("bravo-alpha", &["duration=15s"]);
    assert_eq!(campaign.summary.groups.len(), 10);
    for group in &campaign.summary.groups {
        let every = group.swept("path.loss_every").unwrap();
        let (run, trace) = campaign.stored(group.runs[0]);
        assert!(trace.losses.len() > 30);
        for loss in &trace.losses[1..] {
            let wanted = inverse_map(loss.alpha.unwrap().into());
            let intended = intended_factor(&run, &run.flows[0], loss);
            assert!((intended - wanted).abs() <= STEP, "{loss:?}");
            let unrounded = wanted * f64::from(loss.before);
            assert!((f64::from(loss.target) - unrounded).abs() < 1.0, "{loss:?}");
        }
        let intended = group.means[Metric::DecreaseIntended];
        let off = intended - inverse_map(every);
        assert!(off.abs() <= STEP, "a loss in {every} gives {intended}");
        // Windows are whole segments, and as small as 5.
        let measured = group.means[Metric::DecreaseMeasured];
        assert_near("the measured decrease", measured, intended, 10.0);
        assert_near("the slope", group.means[Metric::Slope], 1.0, 5.0);
    }
}

#[test]
fn under_random_loss_bravos_algorithms_rank_as_published_and_meet_their_models() {
    let settings = ["path.rtt=50ms", "path.loss=2%", "repetitions=3"];
    let campaign = study("bravo-random", &settings);
    for (algorithm, published, slope) in [
        ("reno", 1.770, 1.0),
        ("estp_gaimd", 2.353, 0.3125),
        ("estp_adaptive", 2.499, 1.0),
    ] {
        let means = campaign.means(algorithm);
        assert_near(algorithm, means[Metric::Goodput], published, 15.0);
        assert_near("the slope", means[Metric::Slope], slope, 5.0);
        assert_near(
            "the model",
            means[Metric::Model],
            means[Metric::Goodput],
            20.0,
        );
    }
    let mut comparisons = campaign.summary.comparisons.iter();
    let pair = comparisons.find(|it| it.algorithms == ["reno", "estp_adaptive"]);
    assert!(pair.unwrap().p_values[&Metric::Goodput] < 0.01);
}

#[test]
fn a_proxy_gains_most_at_the_midpoint() {
    let settings = ["algorithms=reno,estp_adaptive"];
    let campaign = study("abujatum-position", &settings);
    for algorithm in ["reno", "estp_adaptive"] {
        let groups = campaign.summary.of(algorithm);
        let gains: Vec<_> = groups.map(|it| it.means[Metric::ProxyGain]).collect();
        let [a, b, midpoint, c, d, direct] = gains[..] else {
            panic!("{gains:?}");
        };
        assert_eq!(direct, 1.0);
        assert!(midpoint > 2.0, "{gains:?}");
        assert!(1.0 < a && a < b && b < midpoint, "{gains:?}");
        assert!(1.0 < d && d < c && c < midpoint, "{gains:?}");
    }
}

#[test]
fn rap_and_gaimd_share_a_red_queue_with_reno() {
    let settings = [
        "algorithms=estp_rap,estp_gaimd",
        "bottleneck.kind=red",
        "repetitions=1",
    ];
    let campaign = study("rosman", &settings);
    for group in &campaign.summary.groups {
        let own = &group.by_algorithm[&group.algorithm];
        assert_near(&group.algorithm, own[Metric::FairShare], 100.0, 35.0);
        assert!(group.means[Metric::Jain] > 0.9);
        assert!(group.means[Metric::LimitShare] > 99.0);
    }
}

#[test]
fn the_models_hold_for_estp_classic_and_estp() {
    let settings = [
        "algorithms=estp_classic",
        "contract.cir=10M",
        "path.rtt=20ms",
        "path.loss=0.3%,1%",
        "duration=30s",
        "warmup=5s",
    ];
    for group in &study("floor-model", &settings).summary.groups {
        let (model, goodput) = (group.means[Metric::Model], group.means[Metric::Goodput]);
        assert_near("ESTP with a floor", model, goodput, 15.0);
    }

    let campaign = common::run(
        r#"algorithms = ["estp"]
        duration = "20s"
        warmup = "3s"
        contract = { cir = "10M", cbs = "25kB" }
        path = { rtt = "70ms", loss = "2%" }"#,
    );
    let question = "predict --rtt 70ms --loss 2% --cir 10M --json";
    let answer = common::succeed(common::testbed().args(question.split(' ')));
    let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
    let mut rows = answer["predictions"].as_array().unwrap().iter();
    let row = rows.find(|row| row["algorithm"] == "estp").unwrap();
    let goodput = campaign.means("estp")[Metric::Goodput];
    assert_near("estp", goodput, row["goodput_mbit"].as_f64().unwrap(), 2.0);
}
