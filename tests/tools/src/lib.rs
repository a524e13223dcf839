//! What the programs of the guest tests share.

pub mod check;
pub mod command;
pub mod ends;
pub mod options;
