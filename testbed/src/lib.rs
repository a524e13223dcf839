//! The testbed: scenario → plans → runs → results → report.
//!
//! A [`scenario`] yields a [`plan`] for each run. A [`campaign`] boots a guest for each, in which
//! the [`agent`] builds the [`line`](mod@line) and carries the flows. The [`results`] are stored
//! raw, and the [`report`] is drawn from them.

pub mod agent;
pub mod analysis;
pub mod campaign;
pub mod checkout;
pub mod hosts;
pub mod line;
pub mod models;
pub mod plan;
pub mod random;
pub mod report;
pub mod results;
pub mod scenario;
