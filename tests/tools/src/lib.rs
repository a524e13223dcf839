//! What the programs of the guest tests share.

pub mod ends;
pub mod options;
