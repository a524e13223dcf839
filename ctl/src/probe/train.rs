//! A train of evenly spaced packets, and what its fate tells of the line.
//!
//! Rates are in frame bytes a second, and times in seconds.

/// One packet of a train.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub at: f64,
    pub arrived: bool,
    /// On the listener's clock, and known for only some of the packets that arrived.
    pub arrived_at: Option<f64>,
}

pub struct Train {
    pub frame: f64,
    packets: Vec<Sent>,
    /// For each packet, how many have arrived up to and including it.
    passed: Vec<f64>,
}

/// A stretch of a train, as fractions of its length.
pub type Part = std::ops::Range<f64>;

/// A packet whose arrival time is known.
struct Timed {
    index: usize,
    arrived_at: f64,
    /// One way, plus the unknown offset between the clocks.
    delay: f64,
}

impl Train {
    pub fn new(frame: usize, packets: Vec<Sent>) -> Self {
        let passed = packets.iter().scan(0.0, |count, packet| {
            *count += f64::from(u8::from(packet.arrived));
            Some(*count)
        });
        Self {
            frame: frame as f64,
            passed: passed.collect(),
            packets,
        }
    }

    fn indices(&self, part: Part) -> std::ops::Range<usize> {
        let length = self.packets.len() as f64;
        (part.start * length) as usize..(part.end * length) as usize
    }

    fn timed(&self, part: Part) -> impl Iterator<Item = Timed> + '_ {
        self.indices(part).filter_map(|index| {
            let packet = self.packets[index];
            packet.arrived_at.map(|arrived_at| Timed {
                index,
                arrived_at,
                delay: arrived_at - packet.at,
            })
        })
    }

    pub fn delivered_bytes(&self) -> f64 {
        self.passed.last().map_or(0.0, |count| count * self.frame)
    }

    /// When each packet that arrived was sent.
    pub fn passed_at(&self) -> impl Iterator<Item = f64> + '_ {
        self.packets.iter().filter(|it| it.arrived).map(|it| it.at)
    }

    /// The share of the packets that was lost.
    pub fn loss(&self, part: Part) -> f64 {
        let packets = &self.packets[self.indices(part)];
        packets.iter().filter(|packet| !packet.arrived).count() as f64 / packets.len().max(1) as f64
    }

    pub fn sent_rate(&self) -> f64 {
        let points = self.indices(0.0..1.0);
        slope([points.map(|i| (self.packets[i].at, i as f64)).collect()]) * self.frame
    }

    /// The rate at which packets reached the listener.
    pub fn delivered_rate(&self, part: Part) -> f64 {
        let points = self.timed(part);
        slope([points
            .map(|p| (p.arrived_at, self.passed[p.index]))
            .collect()])
            * self.frame
    }

    /// A quantile of the delay. Only differences between such delays have a meaning.
    pub fn delay(&self, part: Part, fraction: f64) -> Option<f64> {
        quantile(self.timed(part).map(|p| p.delay).collect(), fraction)
    }

    /// The rate at which a queue was served while it grew from `base` to half of `queueing`.
    /// It counts the packets that were lost further on.
    pub fn queue_service_rate(&self, base: f64, queueing: f64) -> Option<f64> {
        let growing = self
            .timed(0.0..1.0)
            .take_while(|p| p.delay < base + 0.6 * queueing)
            .filter(|p| p.delay > base + 0.1 * queueing);
        let points: Vec<_> = growing.map(|p| (p.arrived_at, p.index as f64)).collect();
        (points.len() >= 3).then(|| slope([points]) * self.frame)
    }

    /// By how many bytes a shaper's output ran ahead of `rate`: the burst that it lets through.
    pub fn shaped_burst(&self, base: f64, rate: f64, loss_after: f64) -> f64 {
        let Some(first) = self.packets.first() else {
            return 0.0;
        };
        let leads = self.timed(0.0..1.0).map(|p| {
            let served = self.passed[p.index] * self.frame / (1.0 - loss_after);
            served - rate * (p.arrived_at - base - first.at)
        });
        leads.fold(0.0, f64::max)
    }

    /// The stretches of `part` in which a policer's bucket was empty, as (time sent, packets
    /// passed). A pause longer than `stall` may have let it overflow, so it ends a stretch.
    fn starved(&self, part: Part, stall: f64) -> Vec<Vec<(f64, f64)>> {
        let indices: Vec<_> = self.indices(part).collect();
        indices
            .chunk_by(|&a, &b| self.packets[b].at - self.packets[a].at <= stall)
            .map(|stretch| {
                let points = stretch.iter().skip_while(|&&i| self.packets[i].arrived);
                points
                    .map(|&i| (self.packets[i].at, self.passed[i]))
                    .collect()
            })
            .collect()
    }

    /// The rate at which an emptied policer let packets by. It needs only the sender's clock, so
    /// jitter doesn't disturb it.
    pub fn policed_rate(&self, part: Part, stall: f64) -> f64 {
        slope(self.starved(part, stall)) * self.frame
    }

    /// Whether random `loss` struck behind the policer, where it hides part of the rate.
    ///
    /// An emptied policer replaces a packet lost ahead of it with the next, so the count that
    /// passes keeps to a straight line. Loss behind it makes the count wander off, by a variance of
    /// `loss` for each packet.
    pub fn loses_behind_policer(&self, part: Part, stall: f64, loss: f64) -> bool {
        let stretches = self.starved(part.clone(), stall);
        let rate = slope(stretches.clone());
        let wander = |stride: usize| {
            let steps = stretches
                .iter()
                .flat_map(|s| s.iter().zip(s.iter().skip(stride)));
            mean(steps.map(|(a, b)| (b.1 - a.1 - rate * (b.0 - a.0)).powi(2)))
        };
        let passing = 1.0 - self.loss(part.clone());
        let stride = ((2.0 / (loss * passing)) as usize).min(self.indices(part).len() / 8);
        let expected = (stride - stride / 8) as f64 * passing * loss;
        wander(stride) - wander(stride / 8) > 0.3 * expected
    }

    /// Whether a shaper's evenly spaced output has gaps, from random `loss` behind it.
    pub fn loses_behind_shaper(&self, part: Part, loss: f64) -> bool {
        let rate = self.delivered_rate(part.clone()) / self.frame;
        let timed: Vec<_> = self.timed(part).collect();
        let wander = |stride: usize| {
            mean(timed.iter().zip(timed.iter().skip(stride)).map(|(a, b)| {
                let passed = self.passed[b.index] - self.passed[a.index];
                (passed - rate * (b.arrived_at - a.arrived_at)).powi(2)
            }))
        };
        let (Some(first), Some(last)) = (timed.first(), timed.last()) else {
            return false;
        };
        let passed_per_step =
            (self.passed[last.index] - self.passed[first.index]) / timed.len() as f64;
        wander(8) - wander(1) > 0.3 * 7.0 * passed_per_step * loss
    }

    /// The depth of a policer's bucket, if that was full at the start and empty during `part`:
    /// what passed beyond `rate`, and the half frame of tokens that is left on average.
    pub fn bucket_depth(&self, part: Part, rate: f64, loss_after: f64) -> f64 {
        let leads = self.indices(part).map(|i| {
            let passed = self.passed[i] * self.frame / (1.0 - loss_after);
            passed - rate * (self.packets[i].at - self.packets[0].at)
        });
        mean(leads) + self.frame / 2.0
    }
}

pub fn quantile(mut values: Vec<f64>, fraction: f64) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values
        .get((values.len() as f64 * fraction) as usize)
        .copied()
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

/// The least-squares slope that several sets of points share, each at a height of its own.
/// Zero if they are too few to have one.
fn slope(sets: impl IntoIterator<Item = Vec<(f64, f64)>>) -> f64 {
    let (mut covariance, mut variance) = (0.0, 0.0);
    for points in sets {
        let mean_x = mean(points.iter().map(|point| point.0));
        let mean_y = mean(points.iter().map(|point| point.1));
        for (x, y) in points {
            covariance += (x - mean_x) * (y - mean_y);
            variance += (x - mean_x).powi(2);
        }
    }
    if variance > 0.0 {
        f64::max(covariance / variance, 0.0)
    } else {
        0.0
    }
}
