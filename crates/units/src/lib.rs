//! Rates, sizes, times, shares and text files, as people type and save them.
//!
//! Each quantity is a whole number of its smallest unit, so it is exact, ordered and hashable.
//! It prints in a form that parses back to the same value, and serde stores it as that text.
//! A precision (`{:.1}`) rounds it for a reader.
//!
//! ```
//! use estp_units::Rate;
//!
//! let rate: Rate = "0.1G".parse()?;
//! assert_eq!(rate, Rate::from_mbit(100));
//! assert_eq!(rate.to_string(), "100Mbit");
//! # Ok::<(), estp_units::ParseError>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod quantity;
mod rate;
mod share;
mod size;
mod span;
mod suggest;
mod term;
mod text;

pub use quantity::ParseError;
pub use rate::Rate;
pub use share::Share;
pub use size::Size;
pub use span::Span;
pub use suggest::suggest;
pub use term::{Burst, Term};
pub use text::{decode, read_text, read_text_from, TextError, MAX_TEXT_BYTES};
