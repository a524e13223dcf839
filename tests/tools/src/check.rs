//! Assertions that leave their figures in the log.

use std::fmt::Debug;
use std::ops::RangeBounds;

use anyhow::{ensure, Result};

pub fn within<T>(what: &str, value: T, range: impl RangeBounds<T> + Debug) -> Result<()>
where
    T: PartialOrd + Debug,
{
    ensure!(
        range.contains(&value),
        "{what} is {value:.2?}, not in {range:.2?}"
    );
    println!("    {what} is {value:.2?} ({range:.2?})");
    Ok(())
}

/// `tolerance` is a share of `wanted`.
pub fn near(what: &str, value: f64, wanted: f64, tolerance: f64) -> Result<()> {
    within(
        what,
        value,
        wanted * (1.0 - tolerance)..=wanted * (1.0 + tolerance),
    )
}

pub fn equal<T: PartialEq + Debug>(what: &str, value: T, wanted: T) -> Result<()> {
    ensure!(value == wanted, "{what} is {value:?}, not {wanted:?}");
    println!("    {what} is {value:?}");
    Ok(())
}
