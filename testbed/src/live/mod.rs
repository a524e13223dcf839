//! A run in progress, as guests and real hosts both see it: its flows, the readings of their
//! sockets, and the state that the line is due to have.

mod flow;
mod reading;
mod recorder;
mod timetable;

pub use flow::LiveFlow;
pub use reading::Reading;
pub use recorder::Recorder;
pub use timetable::Timetable;
