//! The shared clock's targets, held against `scenarios/targets/clock.toml`.

mod common;

use common::run_ready;
use estp_testbed::report::Metric::*;

#[test]
fn thin_flows_pass_bulk_ones_and_a_deep_bucket_is_spent() {
    common::need_estpctl();
    let campaign = run_ready("targets/clock", &[]);
    let estp = |case| campaign.case(case, "estp");
    let mut misses = Vec::new();
    let mut at_most = |case: &str, what: &str, low: f64, high: f64| {
        if low > high {
            misses.push(format!("{case}: {what}: {low} is over {high}"));
        }
    };

    let requests = ["1 kB beside 16", "1 kB beside 64", "1 kB beside 1000"];
    for case in requests {
        let response = estp(case).by_name["thin"][ResponseP99];
        at_most(case, "the response", response, 20.0 + 2.0);
    }
    let (large, thin) = ("30 kB beside 16", "thin flows that want too much");
    for case in requests.into_iter().chain([large, thin, "a small EBS"]) {
        at_most(case, "the share", 98.0, estp(case).means[LimitShare]);
        at_most(case, "the loss", estp(case).means[Retransmit], 0.0);
    }
    for metric in [ResponseMedian, ResponseP99] {
        let shaper = campaign.case(large, "cubic+shaper").by_name["thin"][metric];
        let ours = estp(large).by_name["thin"][metric];
        at_most(large, metric.column(), ours, shaper);
    }
    let bulk = estp(thin).by_name["bulk"][Goodput] / estp(thin).means[Goodput];
    at_most(thin, "the bulk flows' part", 0.45, bulk);

    let case = "10 MB after a pause";
    let bbr = campaign.case(case, "bbr").means[ResponseMedian];
    at_most(case, "the time", estp(case).means[ResponseP99], 1.1 * bbr);
    at_most(case, "the loss", estp(case).means[Retransmit], 0.0);

    let case = "UDP has emptied the bucket";
    at_most(case, "the share", 98.0, estp(case).means[LimitShare]);
    // One round trip at the port's rate is 3.1 % of this run.
    at_most(case, "the loss", estp(case).means[Retransmit], 3.1);
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}
