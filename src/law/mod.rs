// SPDX-License-Identifier: GPL-2.0

//! The algorithms, free of kernel types: each reads a [`Connection`] and returns a decision.
//!
//! All arithmetic goes through [`units`], where it saturates, so nothing here can panic.

#![forbid(unsafe_code)]
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used)]

pub mod algorithm;
pub mod connection;
pub mod cubic;
pub mod distance;
pub mod estp;
pub mod growth;
pub mod info;
pub mod settings;
pub mod table;
pub mod terms;
pub mod units;

pub use connection::Connection;
pub use terms::Contract;

/// Declares each algorithm's file, and makes the list known to the module and the tests.
macro_rules! algorithms {
    ($($style:ident $file:ident::$state:ident,)+) => {
        $(pub mod $file;)+

        /// Calls the macro `$then` with the list of algorithms, each as `Style file::State`.
        #[macro_export]
        macro_rules! with_algorithms {
            ($then:ident) => { $then! { $($style $file::$state,)+ } };
        }
    };
}

// Every algorithm but `estp`, which has an adapter of its own. See `docs/own-algorithm.md`.
algorithms! {
    Clocked classic::Classic,
    Clocked reno::Reno,
    Clocked gaimd::Gaimd,
    Clocked adaptive::Adaptive,
    Paced rap::Rap,
}
