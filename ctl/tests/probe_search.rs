//! The probe's search against a model of a line, over far more lines than a guest has time for.

use anyhow::Result;
use estpctl::probe::search::{search, Finding, Kind, Line, Plan};
use estpctl::probe::train::{Sent, Train};

const FRAME: f64 = 1518.0;
const MBIT: f64 = 125_000.0;
const MAX_RATE: f64 = 1000.0 * MBIT;

#[derive(Clone, Copy, Debug)]
struct Bucket {
    rate: f64,
    depth: f64,
    /// The bytes that may wait for tokens: none in a policer.
    queue: f64,
    tokens: f64,
    updated: f64,
}

impl Bucket {
    fn new(rate: f64, depth: f64, queue: f64) -> Self {
        Self {
            rate,
            depth,
            queue,
            tokens: depth,
            updated: 0.0,
        }
    }

    /// When a frame that comes at `now` leaves, if it does.
    fn pass(&mut self, now: f64, frame: f64) -> Option<f64> {
        self.tokens = (self.tokens + (now - self.updated) * self.rate).min(self.depth);
        self.updated = now;
        (self.tokens - frame >= -self.queue).then(|| {
            self.tokens -= frame;
            now + f64::max(0.0, -self.tokens) / self.rate
        })
    }
}

#[derive(Clone, Debug, Default)]
struct Model {
    buckets: Vec<Bucket>,
    rtt: f64,
    jitter: f64,
    loss_before: f64,
    loss_after: f64,
    /// How often in a second the sender stalls, for up to 3 ms.
    stalls: f64,
    least_frame: usize,
    now: f64,
    seed: u64,
}

impl Line for Model {
    fn frame_bytes(&self) -> usize {
        FRAME as usize
    }

    fn least_frame_bytes(&self) -> usize {
        self.least_frame
    }

    fn seconds_left(&self) -> f64 {
        27.5 - 3.0 * self.rtt - self.now
    }

    fn rest(&mut self, seconds: f64) {
        self.now += seconds;
    }

    fn run(&mut self, plan: &Plan) -> Result<Train> {
        assert!((1.0..=MAX_RATE).contains(&plan.rate), "{}", plan.rate);
        assert!(plan.frame >= self.least_frame);
        self.seed += 1;
        let mut random = fastrand::Rng::with_seed(self.seed);
        let (frame, gap) = (plan.frame as f64, plan.frame as f64 / plan.rate);
        let mut drained = self.now;
        let mut packets = Vec::new();
        for index in 0..plan.count {
            let mut time = (random.f64() >= self.loss_before).then_some(self.now);
            for bucket in &mut self.buckets {
                time = time.and_then(|time| bucket.pass(time, frame));
            }
            drained = drained.max(time.unwrap_or(0.0));
            let time = time.filter(|_| random.f64() >= self.loss_after);
            let is_timed = index % plan.count.div_ceil(240).min(64) == 0;
            packets.push(Sent {
                at: self.now,
                arrived: time.is_some(),
                arrived_at: time
                    .filter(|_| is_timed)
                    .map(|time| 1000.0 + time + self.jitter * random.f64()),
            });
            self.now += gap;
            if random.f64() < self.stalls * gap {
                self.now += 0.003 * random.f64();
            }
        }
        self.now = self.now.max(drained) + self.rtt + 0.03;
        Ok(Train::new(plan.frame, packets))
    }
}

fn between(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.f64())
}

/// Probes `count` random lines that `shape` completes, and fails with all that `is_right` rejects.
fn check(
    count: u64,
    shape: impl Fn(&mut Model, &mut fastrand::Rng),
    is_right: impl Fn(&Model, &Finding) -> bool,
) {
    let scale = std::env::var("ESTP_CASES_TIMES").map_or(1, |times| times.parse().unwrap());
    let wrong: Vec<_> = (0..count * scale)
        .filter_map(|seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut model = Model {
                rtt: between(&mut random, 0.001, 0.3),
                seed: seed << 16,
                ..Model::default()
            };
            shape(&mut model, &mut random);
            let mut line = model.clone();
            let finding = search(&mut line, MAX_RATE, false);
            let is_right = finding.as_ref().is_ok_and(|found| is_right(&model, found));
            (!is_right || line.now >= 29.0).then(|| format!("{model:.3?}\n  {finding:.3?}"))
        })
        .collect();
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        wrong.join("\n")
    );
}

fn policer(random: &mut fastrand::Rng) -> Bucket {
    let rate = between(random, MBIT, 900.0 * MBIT);
    let deepest = f64::min(1.5 * rate, 20e6);
    Bucket::new(rate, between(random, 2.0 * FRAME, deepest), 0.0)
}

fn add_loss(model: &mut Model, random: &mut fastrand::Rng) {
    let loss = between(random, 0.001, 0.03);
    *[&mut model.loss_before, &mut model.loss_after][random.usize(..2)] = loss;
}

fn is_near(found: f64, truth: f64, tolerance: f64) -> bool {
    (found / truth - 1.0).abs() <= tolerance
}

fn finds_the_policer(model: &Model, found: &Finding) -> bool {
    let truth = model.buckets.last().unwrap();
    found.kind == Kind::Policer
        && is_near(found.rate, truth.rate, 0.02)
        && is_near(found.burst.unwrap_or(0.0), truth.depth, 0.15)
}

#[test]
fn clean_policers() {
    let shape = |model: &mut Model, random: &mut _| model.buckets.push(policer(random));
    check(60, shape, finds_the_policer);
}

#[test]
fn buckets_of_about_one_frame() {
    let shape = |model: &mut Model, random: &mut _| {
        let rate = between(random, MBIT, 400.0 * MBIT);
        let depth = between(random, 1522.0, 2.0 * FRAME);
        model.buckets.push(Bucket::new(rate, depth, 0.0));
    };
    check(30, shape, finds_the_policer);
}

#[test]
fn buckets_of_seconds() {
    let shape = |model: &mut Model, random: &mut _| {
        let rate = between(random, MBIT, 50.0 * MBIT);
        let depth = between(random, 1.0, 4.0) * rate;
        model.buckets.push(Bucket::new(rate, depth, 0.0));
    };
    check(30, shape, finds_the_policer);
}

#[test]
fn policers_with_loss_and_jitter() {
    let shape = |model: &mut Model, random: &mut _| {
        model.buckets.push(policer(random));
        add_loss(model, random);
        model.jitter = between(random, 1e-5, 0.003);
    };
    check(60, shape, finds_the_policer);
}

#[test]
fn policers_from_a_sender_that_stalls() {
    let shape = |model: &mut Model, random: &mut _| {
        model.buckets.push(policer(random));
        model.stalls = 20.0;
    };
    check(40, shape, finds_the_policer);
}

#[test]
fn policers_from_a_busy_host() {
    let shape = |model: &mut Model, random: &mut _| {
        let rate = between(random, 2.0 * MBIT, 200.0 * MBIT);
        let depth = between(random, 0.01, 0.2) * rate;
        model
            .buckets
            .push(Bucket::new(rate, depth.max(8.0 * FRAME), 0.0));
        model.stalls = 200.0;
    };
    check(30, shape, finds_the_policer);
}

#[test]
fn policers_behind_a_slow_port() {
    let shape = |model: &mut Model, random: &mut _| {
        let port = Bucket::new(100.0 * MBIT, FRAME, 1000.0 * FRAME);
        let rate = between(random, 30.0, 92.0) * MBIT;
        let depth = between(random, 2.0 * FRAME, 500e3);
        model.buckets = vec![port, Bucket::new(rate, depth, 0.0)];
    };
    check(30, shape, finds_the_policer);
}

#[test]
fn shapers() {
    let shape = |model: &mut Model, random: &mut fastrand::Rng| {
        let rate = between(random, MBIT, 900.0 * MBIT);
        let queue = between(random, f64::max(0.003 * rate, 10.0 * FRAME), 2000.0 * FRAME);
        let depth = between(random, FRAME, 0.1 * rate);
        model.buckets.push(Bucket::new(rate, depth, queue));
        if random.bool() {
            add_loss(model, random);
        }
    };
    check(60, shape, |model, found| {
        found.kind == Kind::Shaper && is_near(found.rate, model.buckets[0].rate, 0.02)
    });
}

#[test]
fn plain_gigabit_lines() {
    let shape = |model: &mut Model, random: &mut _| {
        let port = MAX_RATE * FRAME / (FRAME + 20.0);
        model.buckets.push(Bucket::new(port, FRAME, 1000.0 * FRAME));
        add_loss(model, random);
    };
    check(10, shape, |_, found| found.kind == Kind::Neither);
}

#[test]
fn an_overhead_larger_than_a_light_frame() {
    let shape = |model: &mut Model, random: &mut _| {
        model.buckets.push(policer(random));
        model.least_frame = 584;
    };
    check(5, shape, finds_the_policer);
}

#[test]
fn false_arrival_times_end_the_search_in_time() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut line = Model {
            buckets: vec![Bucket::new(2.0 * MBIT, 10.0 * FRAME, 0.0)],
            // Up to the most that a page can claim.
            jitter: between(&mut random, 1.0, u64::MAX as f64 / 1e9),
            seed: seed << 16,
            ..Model::default()
        };
        let finding = search(&mut line, 10.0 * MBIT, false);
        assert!(finding.map_or(true, |it| it.rate.is_finite()) && line.now < 29.0);
    }
}

#[test]
fn a_bucket_too_deep_for_a_short_search_is_not_ruled_out_and_a_long_one_finds_it() {
    for (mbit, depth) in [(10.0, 268e6), (10.0, 1e9), (300.0, 600e6)] {
        let model = Model {
            buckets: vec![Bucket::new(mbit * MBIT, depth, 0.0)],
            rtt: 0.02,
            ..Model::default()
        };
        let short = search(&mut model.clone(), MAX_RATE, false).unwrap();
        if !finds_the_policer(&model, &short) {
            assert!(
                (100e6..depth).contains(&short.ruled_out.unwrap()),
                "{short:?}"
            );
        }
        let mut line = model.clone();
        let long = search(&mut line, MAX_RATE, true).unwrap();
        assert!(
            finds_the_policer(&model, &long) && line.now < 29.0,
            "{long:?}"
        );
    }
}
