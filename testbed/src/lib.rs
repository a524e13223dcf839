//! The testbed: scenario → runs → results → report.
