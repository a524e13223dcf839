//! From `[proxies]` and `[[legs]]` to the legs of a split connection.

use estp_units::{Share, Span};

use super::line;
use crate::line::Loss;
use crate::plan::Leg;
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

/// None for a direct connection.
pub fn legs(settings: &Settings, algorithm: &str, rtt: Span) -> Checked<Vec<Leg>> {
    let onward = settings
        .get("proxies.algorithm")
        .unwrap_or(algorithm.to_owned());
    let tables = settings.tables("legs");
    let proxies = settings
        .get::<u32>("proxies.count")
        .map(|count| count as usize);
    if !tables.is_empty() && proxies.is_some_and(|count| count + 1 != tables.len()) {
        let message = "there is one leg more than there are proxies: drop count, or match it";
        return Err(settings.mistake(&["proxies.count"], message));
    }
    let position = settings.get("proxies.position").map(Share::fraction);
    let count = tables
        .len()
        .max(proxies.unwrap_or(position.is_some().into()) + 1);
    if count == 1 && tables.is_empty() {
        return Ok(Vec::new());
    }
    if position.is_some_and(|position| !(0.001..=0.999).contains(&position)) {
        let message = "the first proxy stands between the ends: from 0.1% to 99.9% of the way";
        return Err(settings.mistake(&["proxies.position"], message));
    }
    let every = settings
        .get("path.loss_every")
        .map(|frames: u32| 1.0 / f64::from(frames));
    let loss = every
        .or(settings.get("path.loss").map(Share::fraction))
        .unwrap_or(0.0);
    let first = position.unwrap_or(1.0 / count as f64);
    let leg = |index: usize| {
        let own = tables.get(index).cloned().unwrap_or_default();
        let (part, algorithm) = match index {
            0 => (first, algorithm),
            _ => ((1.0 - first) / (count - 1) as f64, onward.as_str()),
        };
        let usual_loss = match settings.is("proxies.loss", "each") {
            true => loss,
            false => 1.0 - (1.0 - loss).powf(part),
        };
        let share = own.get("loss").unwrap_or(Share::from_fraction(usual_loss));
        let usual_rtt = Span::from_nanos((rtt.nanos() as f64 * part).round() as u64);
        Ok(Leg {
            algorithm: own.get("algorithm").unwrap_or(algorithm.to_owned()),
            rtt: own.get("rtt").unwrap_or(usual_rtt),
            loss: match settings.get("path.blackout") {
                Some(true) => Loss::Blackout,
                _ => line::patterned(settings, share)?,
            },
        })
    };
    (0..count).map(leg).collect()
}
