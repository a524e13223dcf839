//! How memory and work grow with a job, by counting what the allocator is asked for.

use std::alloc::{GlobalAlloc, Layout, System};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Mutex;

use anyhow::Result;
use estp_testbed::campaign::{self, Executor, Options, Shard};
use estp_testbed::plan::Plan;
use estp_testbed::results::{Clock, Run, Sample, Store, Trace};
use estp_testbed::scenario::{Scenario, Source};
use estp_units::Span;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static TOTAL: AtomicUsize = AtomicUsize::new(0);
/// The counters are the whole program's, so the tests take turns.
static TURN: Mutex<()> = Mutex::new(());

struct Counting;

// SAFETY: it passes every call on to the system's allocator, unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        TOTAL.fetch_add(layout.size(), Relaxed);
        PEAK.fetch_max(
            HELD.fetch_add(layout.size(), Relaxed) + layout.size(),
            Relaxed,
        );
        System.alloc(layout)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        System.dealloc(pointer, layout);
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that `work` held at once, and all that it asked for, which stands for its time.
fn cost(work: impl FnOnce()) -> (f64, f64) {
    let (held, total) = (HELD.load(Relaxed), TOTAL.load(Relaxed));
    PEAK.store(held, Relaxed);
    work();
    (
        (PEAK.load(Relaxed) - held) as f64,
        (TOTAL.load(Relaxed) - total) as f64,
    )
}

fn check(rest: &str) -> Scenario {
    let source = Source {
        origin: "x".into(),
        text: format!("algorithms = \"reno\"\npath.rtt = \"10ms\"\n{rest}"),
    };
    source.check(&[]).unwrap()
}

/// Stands in for the guests, with a trace of the usual size.
struct Traces;

impl Executor for Traces {
    fn clock(&self) -> Clock {
        Clock::Virtual
    }

    fn module_build(&self) -> String {
        String::new()
    }

    fn module_revision(&self) -> String {
        String::new()
    }

    fn execute(&self, plan: &Plan, progress: &dyn Fn(Span)) -> Result<(Run, Trace)> {
        progress(plan.duration);
        let (samples, losses) = (vec![Sample::default(); 300], Vec::new());
        Ok((plan.blank_run(), Trace { samples, losses }))
    }
}

#[test]
fn a_campaigns_memory_does_not_grow_with_its_length() {
    let _turn = TURN.lock();
    let peak = |runs: usize| {
        let scenario = check(&format!("repetitions = {runs}"));
        let out = tempfile::tempdir().unwrap();
        let options = Options {
            jobs: NonZeroUsize::MIN,
            shard: Shard::WHOLE,
            replace: false,
            renew: false,
        };
        let (peak, _) = cost(|| campaign::run(&scenario, out.path(), options, &Traces).unwrap());
        assert_eq!(Store::new(out.path()).indices().unwrap().len(), runs);
        peak
    };
    let (short, long) = (peak(10), peak(100));
    // The test harness keeps the line that is printed for each run.
    assert!(long < short + 90.0 * 200.0, "{short} bytes became {long}");
}

#[test]
fn cases_share_the_top_level() {
    let _turn = TURN.lock();
    let changes = "[[changes]]\nat = \"1s\"\npath.loss = \"1%\"\n".repeat(200);
    let peak = |cases: usize| {
        let cases: String = (0..cases)
            .map(|n| format!("[[cases]]\nname = \"{n}\"\n"))
            .collect();
        cost(|| drop(check(&(changes.clone() + &cases)))).0
    };
    let (few, many) = (peak(5), peak(50));
    assert!(many < 1.5 * few, "{few} bytes became {many}");
}

#[test]
fn ten_times_the_scenario_takes_ten_times_the_memory_and_the_work() {
    let _turn = TURN.lock();
    for (before, item, after) in [
        ("path.port = [", "\"NM\", ", "]"),
        ("", "[[cases]]\nname = \"N\"\npath.loss = \"Nppm\"\n", ""),
        ("", "[[changes]]\nat = \"Nms\"\npath.loss = \"Nppm\"\n", ""),
        ("flows = [", "{ start = \"Nms\" }, ", "]"),
    ] {
        let cost_of = |count: usize| {
            let items: String = (1..=count)
                .map(|n| item.replace('N', &n.to_string()))
                .collect();
            let text = [before, &items, after].concat();
            cost(|| assert!(check(&text).plans().count() > 0))
        };
        let (small, large) = (cost_of(25), cost_of(250));
        // A vector's capacity doubles, so its steps can add up to half.
        assert!(
            large.0 < 15.0 * small.0,
            "{item}: {small:?} became {large:?}"
        );
        assert!(
            large.1 < 15.0 * small.1,
            "{item}: {small:?} became {large:?}"
        );
    }
}
