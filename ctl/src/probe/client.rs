//! The near end: sends trains, and fetches their fate.

use super::channel::Channel;
use super::pacer::Pacer;
use super::packet::{Body, Packet, DATA_BYTES, MAX_STRIDE, MAX_TRAIN, PAGE_BYTES, PAGE_GROUPS};
use super::search::{Line, Plan};
use super::train::{Sent, Train};
use super::TIME_LIMIT;
use anyhow::{ensure, Context, Result};
use estp_units::Rate;
use std::collections::BTreeSet;
use std::io;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Time for reordered packets to arrive before the listener is asked for them.
const SETTLE: Duration = Duration::from_millis(20);
/// About how many packets of a train have their arrival time fetched.
const TIMED_PACKETS: usize = 240;

pub struct Client {
    pub channel: Channel,
    pacer: Pacer,
    pub started: Instant,
    train: u16,
    overruns: u32,
    overhead: usize,
    /// Frame bytes sent in trains.
    pub sent_bytes: u64,
}

impl Client {
    /// The time limit runs from `started`.
    pub fn new(channel: Channel, overhead: usize, started: Instant) -> Self {
        Self {
            channel,
            pacer: Pacer::new(),
            started,
            train: 0,
            overruns: 0,
            overhead,
            sent_bytes: 0,
        }
    }

    /// The agreed rate in frame bytes a second, less what a port of just that speed spends on
    /// preamble, gap and a VLAN tag, so that no queue builds at one.
    pub fn max_frame_rate(&self) -> f64 {
        let on_wire = self.channel.packet_bytes + self.overhead.max(42);
        self.channel.max_rate.bytes_per_sec() * self.frame_bytes() as f64 / on_wire as f64
    }

    fn time_left(&self) -> Duration {
        TIME_LIMIT.saturating_sub(self.started.elapsed())
    }

    fn emit(&mut self, plan: &Plan) -> io::Result<Vec<Sent>> {
        let length = plan
            .frame
            .saturating_sub(self.overhead + self.channel.header_bytes());
        let rate = plan.rate.min(self.max_frame_rate());
        let gap = Duration::from_secs_f64(plan.frame as f64 / rate);
        let count = plan.count.min(MAX_TRAIN as usize);
        // A host that can't keep up sends fewer packets, not for longer.
        let end = Instant::now() + gap.mul_f64(count as f64 * 1.1) + 5 * SETTLE;
        let end = end.min(self.started + TIME_LIMIT);
        let mut packets = Vec::with_capacity(count);
        self.pacer.restart();
        for index in 0..count as u32 {
            let now = self.pacer.wait(gap);
            if now > end {
                break;
            }
            let train = self.train;
            self.channel.send(Body::Data { train, index }, length)?;
            packets.push(Sent {
                at: (now - self.started).as_secs_f64(),
                arrived: false,
                arrived_at: None,
            });
        }
        self.sent_bytes += (packets.len() * plan.frame) as u64;
        Ok(packets)
    }

    /// Fills in what became of `packets`, which were sent at `rate`.
    fn fetch(&mut self, packets: &mut [Sent], rate: f64) -> Result<()> {
        let stride = packets.len().div_ceil(TIMED_PACKETS);
        let stride = stride.clamp(1, MAX_STRIDE.into());
        let mut missing: BTreeSet<_> = (0..packets.len()).step_by(stride * PAGE_GROUPS).collect();
        // The requests cross the same policer, which the train has just emptied.
        let mut gap = Duration::from_secs_f64(8.0 * PAGE_BYTES as f64 / rate).max(SETTLE / 50);
        while !missing.is_empty() {
            ensure!(
                self.started.elapsed() < TIME_LIMIT,
                "the listener stopped answering: check that it still runs, and the line is up"
            );
            for &first in &missing {
                let request = Body::Fetch {
                    train: self.train,
                    stride: stride as u8,
                    first: first as u32,
                };
                self.channel.send(request, PAGE_BYTES)?;
                sleep(gap.min(self.time_left()));
            }
            let deadline = Instant::now() + self.channel.rtt.mul_f64(1.2) + 2 * SETTLE;
            while !missing.is_empty() {
                let Some(packet) = self.channel.receive(deadline)? else {
                    break;
                };
                self.record(packet, stride, packets, &mut missing);
            }
            gap = (2 * gap).min(5 * SETTLE);
        }
        Ok(())
    }

    fn record(
        &mut self,
        packet: Packet,
        stride: usize,
        packets: &mut [Sent],
        missing: &mut BTreeSet<usize>,
    ) {
        let Body::Page {
            train,
            first,
            overruns,
            groups,
        } = packet.body
        else {
            return;
        };
        let first = first as usize;
        if (packet.cookie, train) != (self.channel.cookie, self.train) || !missing.remove(&first) {
            return;
        }
        self.overruns = self.overruns.max(overruns);
        for (group, packets) in groups.iter().zip(packets[first..].chunks_mut(stride)) {
            for (bit, packet) in packets.iter_mut().enumerate() {
                packet.arrived = group.arrived >> bit & 1 == 1;
            }
            if let Some(lowest) = packets.iter_mut().find(|packet| packet.arrived) {
                lowest.arrived_at = Some(group.nanos as f64 / 1e9);
            }
        }
    }
}

impl Line for Client {
    fn frame_bytes(&self) -> usize {
        self.channel.packet_bytes + self.overhead
    }

    fn least_frame_bytes(&self) -> usize {
        self.channel.header_bytes() + DATA_BYTES + self.overhead
    }

    fn seconds_left(&self) -> f64 {
        // Keep enough in hand to fetch the last train.
        self.time_left().as_secs_f64() - 1.5 - 3.0 * self.channel.rtt.as_secs_f64()
    }

    fn rest(&mut self, seconds: f64) {
        sleep(Duration::from_secs_f64(seconds).min(self.time_left()));
    }

    fn run(&mut self, plan: &Plan) -> Result<Train> {
        self.train += 1;
        let overruns_before = self.overruns;
        let gone = "the listener went away: check that it still runs";
        let mut packets = self.emit(plan).context(gone)?;
        sleep(SETTLE);
        self.fetch(&mut packets, plan.rate).map_err(|error| {
            if error.is::<io::Error>() {
                error.context(gone)
            } else {
                error
            }
        })?;
        // The listener's own drops would pass for a policer's.
        let overruns = self.overruns - overruns_before;
        ensure!(
            overruns as usize <= packets.len() / 200,
            "the listener could not keep up with {:.0}: run it as root, or raise \
             net.core.rmem_max there, or lower --max-rate",
            Rate::from_bps((plan.rate * 8.0) as u64)
        );
        Ok(Train::new(plan.frame, packets))
    }
}
