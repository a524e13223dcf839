use super::fixtures::{add_flow, empty_run, line, span, RTT_S};
use super::*;
use crate::results::{LossEvent, StoredChange, StoredLoss};

#[track_caller]
fn assert_near(value: f64, expected: f64) {
    assert!((value - expected).abs() < 2e-3, "{value} is not {expected}");
}

#[test]
fn counters_give_goodput_its_share_and_the_rfc_6349_metrics() {
    let mut case = empty_run();
    add_flow(&mut case, "reno", span(0.0, 20.0), |_| 50.0);
    let (mut run, trace) = case;
    run.flows[0].base_rtt_s = 0.08;
    run.flows[0].counters.sent_bytes = 200;
    run.flows[0].counters.retransmitted_bytes = 3;
    let total = measure(&run, &trace).total;
    assert_near(total[Metric::Goodput], 50.0);
    assert_near(total[Metric::Limit], 95.389);
    assert_near(total[Metric::LimitShare], 52.417);
    assert_near(total[Metric::Retransmit], 1.5);
    assert_near(total[Metric::TransferTimeRatio], 1.908);
    assert_near(total[Metric::Efficiency], 98.5);
    assert_near(total[Metric::BufferDelay], 25.0);
    assert_eq!(total.get(Metric::Jain), None);
    assert_eq!(total.get(Metric::LossEvents), None);
}

#[test]
fn the_limit_follows_timed_changes() {
    let mut case = empty_run();
    add_flow(&mut case, "reno", span(0.0, 20.0), |_| 1.0);
    let (mut run, trace) = case;
    let mut dark = line(100e6);
    dark.loss = StoredLoss::Blackout;
    run.changes = [(10.0, dark), (15.0, line(200e6))]
        .map(|(at_s, line)| StoredChange { at_s, line })
        .into();
    // 10 s at 100, 5 s at 0 and 5 s at 200 average 100.
    assert_near(measure(&run, &trace).total[Metric::Limit], 95.389);
}

#[test]
fn a_late_flow_is_judged_while_both_run() {
    let mut case = empty_run();
    let giving_way = |t: f64| (80.0 - 20.0 * (t - 10.0)).clamp(40.0, 80.0);
    add_flow(&mut case, "reno", span(0.0, 20.0), giving_way);
    add_flow(&mut case, "cubic", span(10.0, 20.0), |_| 44.0);
    let measured = measure(&case.0, &case.1);
    assert_near(measured.total[Metric::Jain], 1.0);
    assert_near(measured.by_algorithm["reno"][Metric::Goodput], 62.0);
    assert_near(measured.by_algorithm["cubic"][Metric::Goodput], 44.0);
    assert_near(measured.by_algorithm["cubic"][Metric::FairShare], 100.0);
    // The half second from 11.6 s is the first whose mean is under 44.
    assert_near(measured.flows[0][Metric::Adapt], 1.6);
    assert_near(measured.flows[1][Metric::Adapt], 0.0);
}

#[test]
fn variation_is_the_deviation_over_the_mean() {
    let mut case = empty_run();
    let square = |t: f64| if t.fract() < 0.5 { 5.0 } else { 15.0 };
    add_flow(&mut case, "reno", span(0.0, 20.0), square);
    let expected = 0.5 * (40.0_f64 / 39.0).sqrt();
    assert_near(measure(&case.0, &case.1).total[Metric::Variation], expected);
}

#[test]
fn a_sawtooth_gives_its_mean_slope_and_decrease() {
    let mut case = empty_run();
    add_flow(&mut case, "reno", span(0.0, 19.94), |_| 1.0);
    let (run, mut trace) = case;
    for (round, sample) in (0..).zip(&mut trace.samples) {
        sample.cwnd = 20 + 2 * (round % 10);
        if round % 10 == 9 {
            trace.losses.push(LossEvent {
                time_s: sample.time_s + RTT_S / 2.0,
                before: 39,
                target: 19,
                after: Some(20),
                ..LossEvent::default()
            });
        }
    }
    let total = measure(&run, &trace).total;
    assert_near(total[Metric::MeanWindow], 29.0);
    assert_near(total[Metric::Slope], 2.0);
    assert_near(total[Metric::DecreaseIntended], 0.5);
    assert_near(total[Metric::DecreaseMeasured], 20.0 / 39.0);
    assert_eq!(total[Metric::LossEvents], 19.0);
}

#[test]
fn a_run_that_sent_nothing_has_no_made_up_figures() {
    let mut case = empty_run();
    add_flow(&mut case, "reno", span(0.0, 20.0), |_| 0.0);
    add_flow(&mut case, "reno", span(0.0, 20.0), |_| 0.0);
    let total = measure(&case.0, &case.1).total;
    assert_eq!(total[Metric::Goodput], 0.0);
    for metric in [Metric::Retransmit, Metric::Jain, Metric::TransferTimeRatio] {
        assert_eq!(total.get(metric), None);
    }
}
