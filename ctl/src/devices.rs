//! The network devices of this network namespace.

use estp_protocol::definition::Device;
use nix::net::if_::{if_indextoname, if_nametoindex};
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;

static NAMESPACE: LazyLock<u32> =
    LazyLock::new(|| std::fs::metadata("/proc/self/ns/net").map_or(0, |it| it.ino() as u32));

/// The device of this name, whether it exists or not.
pub fn named(name: &[u8]) -> Option<Device> {
    Device::new(*NAMESPACE, name)
}

pub fn by_index(index: u32) -> Option<Device> {
    named(if_indextoname(index).ok()?.as_bytes())
}

pub fn is_here(device: &Device) -> bool {
    device.namespace == *NAMESPACE
}

pub fn is_missing(device: &Device) -> bool {
    // The module knows a device by its name alone, and this look-up takes its other names too.
    let found = if_nametoindex(device.as_bytes()).ok().and_then(by_index);
    is_here(device) && found != Some(*device)
}
