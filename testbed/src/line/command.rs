//! A command that one of the two hosts runs to build or change the line.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Sender,
    Receiver,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    pub side: Side,
    /// `ip`, `tc` or `ethtool`.
    pub program: &'static str,
    /// Words with a space between them. None needs quoting.
    pub arguments: String,
}

/// On the receiver, where most of the line is.
pub fn tc(arguments: String) -> Command {
    Command {
        side: Side::Receiver,
        program: "tc",
        arguments,
    }
}

pub fn ip(arguments: String) -> Command {
    Command {
        program: "ip",
        ..tc(arguments)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.program, self.arguments)
    }
}
