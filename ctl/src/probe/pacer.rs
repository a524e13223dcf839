//! Evenly spaced moments, closer together than a sleep can be.

use std::thread::sleep;
use std::time::{Duration, Instant};

/// After a longer stall the pacer doesn't catch up, so that the rate's bound holds over any span.
const MAX_BACKLOG: Duration = Duration::from_millis(1);

pub struct Pacer {
    /// By how much a sleep overshoots here. That part of each wait is spent spinning.
    oversleep: Duration,
    due: Instant,
}

impl Pacer {
    pub fn new() -> Self {
        // Without this a sleep is merely 50 µs coarser, which is measured next.
        let _ = nix::sys::prctl::set_timerslack(1);
        let nap = Duration::from_micros(200);
        let mut overshoots = [(); 9].map(|()| {
            let start = Instant::now();
            sleep(nap);
            start.elapsed().saturating_sub(nap)
        });
        overshoots.sort();
        Self {
            oversleep: overshoots[overshoots.len() / 2],
            due: Instant::now(),
        }
    }

    /// Makes the next moment now.
    pub fn restart(&mut self) {
        self.due = Instant::now();
    }

    /// Waits for the next moment and returns it. The one after comes `gap` later.
    pub fn wait(&mut self, gap: Duration) -> Instant {
        let mut now = Instant::now();
        while now < self.due {
            match (self.due - now).checked_sub(self.oversleep) {
                Some(nap) => sleep(nap),
                None => std::hint::spin_loop(),
            }
            now = Instant::now();
        }
        if now - self.due > MAX_BACKLOG {
            self.due = now;
        }
        self.due += gap;
        now
    }
}
