//! A command that one of the hosts runs to build or change the line.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The sending host with this index.
    Sender(usize),
    /// What joins several senders to the line.
    Switch,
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
