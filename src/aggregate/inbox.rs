// SPDX-License-Identifier: GPL-2.0

//! From the connections to the controller.

use super::word::Word;
use crate::law::estp::controller::Report;
use crate::law::units::{Bytes, Nanos, Segments};

/// The reports since the controller's last run, added up.
#[derive(Default)]
pub(super) struct Inbox {
    pub(super) bytes: Word,
    pub(super) sent: Word,
    pub(super) retransmitted: Word,
    delivered: Word,
    lost: Word,
    overtaken: Word,
    marked: Word,
    /// The complement of the least queue, so that zero means none and the largest value wins.
    not_queue: Word,
    feedback_delay: Word,
}

impl Inbox {
    #[inline]
    pub(super) fn add(&self, report: &Report) {
        self.bytes.add(report.bytes.0);
        self.sent.add(report.sent.0);
        self.retransmitted.add(report.retransmitted.0);
        self.delivered.add(report.delivered.0);
        self.lost.add(report.lost.0);
        self.overtaken.add(report.overtaken.0);
        self.marked.add(report.marked.0);
        self.not_queue.raise_to(report.queue.map_or(0, |q| !q.0));
        self.feedback_delay.raise_to(report.feedback_delay.0);
    }

    pub(super) fn take(&self) -> Report {
        Report {
            bytes: Bytes(self.bytes.take()),
            sent: Segments(self.sent.take()),
            retransmitted: Segments(self.retransmitted.take()),
            delivered: Segments(self.delivered.take()),
            lost: Segments(self.lost.take()),
            overtaken: Segments(self.overtaken.take()),
            marked: Segments(self.marked.take()),
            queue: Some(Nanos(!self.not_queue.take())).filter(|queue| *queue != Nanos::MAX),
            feedback_delay: Nanos(self.feedback_delay.take()),
        }
    }
}
