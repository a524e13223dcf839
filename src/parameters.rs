// SPDX-License-Identifier: GPL-2.0

//! The module's parameters, once they are checked, and the log that `debug` turns on.

#![forbid(unsafe_code)]

use crate::kernel::prelude::*;
use crate::kernel::sync::SetOnce;
use crate::kernel::tcp;
use crate::law::settings::Settings;

static SETTINGS: SetOnce<Settings> = SetOnce::new();

/// Makes `settings` known. Call it before any algorithm is registered.
pub(crate) fn publish(settings: Settings) {
    SETTINGS.populate(settings);
}

/// The settings that the module was loaded with.
pub(crate) fn settings() -> Option<&'static Settings> {
    SETTINGS.as_ref()
}

/// Logs `line` if the `debug` parameter asks for it, within the network stack's rate limit.
pub(crate) fn debug_log(line: core::fmt::Arguments<'_>) {
    if settings().is_some_and(|settings| settings.debug) && tcp::may_log() {
        pr_info!("{}\n", line);
    }
}
