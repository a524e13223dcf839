//! What the doctor prints.

use crate::output::counted;
use estp_protocol::definition::Key;
use serde::Serialize;
use std::fmt;

/// The text shows this many of a finding's commands, and JSON all.
const LISTED: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// It may matter, or it is no fault of the host's.
    Note,
    Problem,
}

#[derive(Serialize)]
pub struct Finding {
    level: Level,
    check: &'static str,
    contract: Option<String>,
    cause: String,
    cure: Option<String>,
    commands: Vec<String>,
}

impl Finding {
    pub fn ok(check: &'static str, cause: String) -> Self {
        Self {
            level: Level::Ok,
            check,
            contract: None,
            cause,
            cure: None,
            commands: Vec::new(),
        }
    }

    pub fn note(check: &'static str, cause: String, cure: impl Into<String>) -> Self {
        Self::problem(check, cause, cure).at(Level::Note)
    }

    pub fn problem(check: &'static str, cause: String, cure: impl Into<String>) -> Self {
        Self {
            cure: Some(cure.into()),
            ..Self::ok(check, cause).at(Level::Problem)
        }
    }

    pub fn at(self, level: Level) -> Self {
        Self { level, ..self }
    }

    pub fn of(mut self, key: Key) -> Self {
        self.contract = Some(key.to_string());
        self
    }

    /// Adds the commands of the cure.
    pub fn by(mut self, commands: impl IntoIterator<Item = impl ToString>) -> Self {
        self.commands
            .extend(commands.into_iter().map(|it| it.to_string()));
        self
    }
}

#[derive(Serialize)]
pub struct Findings {
    pub healthy: bool,
    findings: Vec<Finding>,
}

impl Findings {
    pub fn new(findings: Vec<Finding>) -> Self {
        Self {
            healthy: findings.iter().all(|it| it.level != Level::Problem),
            findings,
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = match self.level {
            Level::Ok => "ok",
            Level::Note => "note",
            Level::Problem => "PROBLEM",
        };
        let subject = self.contract.as_ref().map(|it| format!("{it}: "));
        writeln!(f, "{level:9}{}{}", subject.unwrap_or_default(), self.cause)?;
        if let Some(cure) = &self.cure {
            let end = if self.commands.is_empty() { '.' } else { ':' };
            writeln!(f, "{:9}{cure}{end}", "")?;
        }
        for command in self.commands.iter().take(LISTED) {
            writeln!(f, "{:11}{command}", "")?;
        }
        match self.commands.len().saturating_sub(LISTED) {
            0 => Ok(()),
            more => writeln!(f, "{:11}# and {more} more, which --json lists", ""),
        }
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.findings.iter().try_for_each(|it| it.fmt(f))?;
        let problems = self.findings.iter().filter(|it| it.level == Level::Problem);
        match problems.count() {
            0 => writeln!(f, "Nothing to cure."),
            count => writeln!(f, "Found {}.", counted(count, "problem")),
        }
    }
}
