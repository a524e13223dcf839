//! RED's settings, within what `tc` and the kernel can hold.

use estp_units::{Rate, Share, Size};

use crate::line::{Bottleneck, Red};

/// `tc` takes no probability of 1.
const SUREST: f64 = 0.999;
/// `tc` reads RED's rate into 32 bits of bytes. It only sets how fast an idle queue is forgotten.
const FASTEST: Rate = Rate::from_bps(8 * u32::MAX as u64);

impl Red {
    /// Whether its probability rises by enough for each byte that 31 bits can tell it.
    pub fn is_steep_enough(self) -> bool {
        let width = self.max.bytes() - self.min.bytes();
        self.probability.fraction().min(SUREST) / width as f64 > 0.5_f64.powi(31)
    }
}

/// The arguments for a bottleneck that drops or marks before it is full. `frame` is a full one.
pub fn early_detection(bottleneck: &Bottleneck, frame: u64) -> Option<String> {
    let thresholds = match bottleneck.red {
        Some(red) => {
            // The averaging that tc-red(8) advises.
            let burst = (2 * red.min.bytes() + red.max.bytes()) / (3 * frame) + 1;
            thresholds(red, frame, burst, bottleneck.rate)
        }
        None if bottleneck.ecn => step(bottleneck.queue.bytes() / 2, frame, bottleneck.rate),
        None => return None,
    };
    Some(thresholds + if bottleneck.ecn { " ecn" } else { "" })
}

/// RED that acts on every frame above `bytes`, with next to no averaging.
pub fn step(bytes: u64, frame: u64, rate: Rate) -> String {
    let red = Red {
        min: Size::from_bytes(bytes),
        max: Size::from_bytes(bytes + frame),
        probability: Share::from_percent(100.0),
    };
    thresholds(red, frame, bytes / frame + 1, rate)
}

fn thresholds(red: Red, frame: u64, wanted_burst: u64, rate: Rate) -> String {
    let (min, max) = (red.min.bytes(), red.max.bytes());
    let least = min / frame + 1;
    let shorter = |burst: &u64| (*burst > least).then(|| least + (burst - least) / 2);
    let mut bursts = std::iter::successors(Some(wanted_burst), shorter);
    let (packet, burst) = match bursts.find(|burst| mean_fits(red, frame, *burst)) {
        Some(burst) => (frame, burst),
        // A threshold of a frame or two leaves nothing to average over. Counted in small
        // packets, it gets the shortest mean that there is.
        None => (min / 64, min / (min / 64) + 1),
    };
    format!(
        "min {min} max {max} avpkt {packet} burst {burst} probability {} bandwidth {}bit",
        red.probability.fraction().min(SUREST),
        rate.min(FASTEST).bps()
    )
}

/// `tc` gives each new reading the largest weight 2⁻ⁿ at which `burst` frames at once leave the
/// mean under `min`. The kernel then needs room for `max`·2ⁿ in 31 bits.
fn mean_fits(red: Red, frame: u64, burst: u64) -> bool {
    let (burst, min) = (burst as f64, red.min.bytes() as f64 / frame as f64);
    let mut shifts = (1..31).take_while(|shift| red.max.bytes() << shift < 1 << 31);
    shifts.any(|shift| {
        let weight = 0.5_f64.powi(shift);
        burst + 1.0 - min <= (1.0 - (1.0 - weight).powf(burst)) / weight
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn averaging(min_frames: u64) -> String {
        let red = Red {
            min: Size::from_bytes(min_frames * 1514),
            max: Size::from_bytes(3 * min_frames * 1514),
            probability: Share::from_percent(10.0),
        };
        let words = thresholds(red, 1514, 5 * min_frames / 3 + 1, Rate::from_mbit(10));
        Vec::from_iter(words.split(' ').skip(4).take(4)).join(" ")
    }

    #[test]
    fn the_mean_is_as_long_as_advised_where_the_kernel_can_hold_it() {
        assert_eq!(averaging(30), "avpkt 1514 burst 51");
        // 6.8 MB leave 8 bits, and so 250 frames over the least burst, not 1000.
        assert_eq!(averaging(1500), "avpkt 1514 burst 1751");
        assert_eq!(averaging(1), "avpkt 23 burst 66");
    }
}
