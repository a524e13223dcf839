//! The testbed: scenario → runs → results → report.

pub mod analysis;
pub mod models;
pub mod report;
pub mod results;
