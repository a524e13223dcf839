//! The testbed: scenario → plans → runs → results → report.
//!
//! 1. A [`scenario`] yields a [`plan`] for each run, with the [`line`](mod@line) that it crosses.
//! 2. A [`campaign`] has each plan carried out: in [`guests`], by the [`agent`] inside, or between
//!    two real [`hosts`]. Both build the line's [`emulation`], and follow the run through `live`.
//! 3. The [`results`] are stored raw.
//! 4. The [`analysis`] measures them, beside the [`models`], and the [`report`] shows that.
//!
//! [`figures`], [`predict`] and [`speed`] are commands of their own, built on these parts.

pub mod agent;
pub mod analysis;
pub mod campaign;
pub mod checkout;
pub mod emulation;
pub mod figures;
pub mod guests;
pub mod hosts;
pub mod line;
mod live;
pub mod models;
pub mod plan;
pub mod predict;
pub mod random;
pub mod report;
pub mod results;
pub mod scenario;
pub mod speed;
pub mod text;
