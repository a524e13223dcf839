// SPDX-License-Identifier: GPL-2.0

//! The socket that a callback is given.

use crate::kernel::assume::constants;
use crate::kernel::backend::ffi::{c_ulong, c_void};
use crate::kernel::{field, sys};
use core::cell::UnsafeCell;
use core::marker::{PhantomData, PhantomPinned};
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

constants! {
    TCP_INIT_CWND: u32 = 10;
    TCP_CA_Disorder: u8 = 1;
    TCP_CA_CWR: u8 = 2;
    TCP_CA_Recovery: u8 = 3;
    TCP_CA_Loss: u8 = 4;
    IFNAMSIZ: usize = 16;
}

/// The stack's initial window, in segments.
pub(crate) const INITIAL_WINDOW: u32 = TCP_INIT_CWND;

/// A TCP socket under its lock.
///
/// # Invariants
///
/// A reference to a `Sock` points to the `struct sock` at the start of a full `struct tcp_sock`,
/// and lives only within a callback that holds that socket's lock.
#[repr(C)]
pub(crate) struct Sock(UnsafeCell<[u8; 0]>, PhantomData<*mut ()>, PhantomPinned);

/// The stack's `enum tcp_ca_state`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CaState {
    /// Nothing is amiss.
    Open,
    /// Duplicate ACKs have come, but no loss is assumed yet.
    Disorder,
    /// The window is being reduced without a loss, as for an ECN mark.
    Cwr,
    /// Fast recovery.
    Recovery,
    /// Recovery from a timeout.
    Loss,
}

impl From<u8> for CaState {
    #[allow(non_upper_case_globals, reason = "the names are the kernel's")]
    fn from(state: u8) -> Self {
        match state {
            TCP_CA_Disorder => Self::Disorder,
            TCP_CA_CWR => Self::Cwr,
            TCP_CA_Recovery => Self::Recovery,
            TCP_CA_Loss => Self::Loss,
            _ => Self::Open,
        }
    }
}

/// Where a connection leads.
#[derive(Clone, Copy)]
pub(crate) struct Destination {
    /// The peer's address; an IPv4-mapped one as IPv4.
    pub(crate) address: IpAddr,
    /// Whether the route ends in this host, as it does for any of the host's own addresses.
    pub(crate) is_loopback: bool,
    /// The name of the device that the route leaves by, padded with zeros. Empty without a route.
    pub(crate) device: [u8; IFNAMSIZ],
    /// The inode of the socket's network namespace.
    pub(crate) namespace: u32,
}

impl Destination {
    /// Whether the socket had a route.
    pub(crate) fn has_route(&self) -> bool {
        self.device.first() != Some(&0)
    }
}

/// Defines a getter for each field. The reads are `READ_ONCE`, for those set without the lock.
macro_rules! getters {
    ($($(#[$doc:meta])* $vis:vis $type:ident.$field:ident: $value:ty;)+) => {$(
        $(#[$doc])*
        #[inline]
        $vis fn $field(&self) -> $value {
            // SAFETY: By the type invariant this is a `tcp_sock`, which starts with the structure.
            unsafe { field!(self.as_raw(), $type.$field: $value).read_volatile() }
        }
    )+};
}

/// Defines a setter for each field. The writes are `WRITE_ONCE`, for readers without the lock.
macro_rules! setters {
    ($($vis:vis $name:ident => $type:ident.$field:ident: $value:ty;)+) => {$(
        #[inline]
        $vis fn $name(&mut self, value: $value) {
            // SAFETY: By the type invariant this is a `tcp_sock`, which starts with the structure,
            // and its lock is held.
            unsafe { field!(self.as_raw(), $type.$field: $value).write_volatile(value) }
        }
    )+};
}

/// Defines a method for each C wrapper that only reads the socket.
macro_rules! queries {
    ($($(#[$doc:meta])* $vis:vis $name:ident => $wrapper:ident: $value:ty;)+) => {$(
        $(#[$doc])*
        #[inline]
        $vis fn $name(&self) -> $value {
            // SAFETY: By the type invariant this is a locked `tcp_sock`.
            unsafe { sys::$wrapper(self.as_raw()) }
        }
    )+};
}

impl Sock {
    /// # Safety
    ///
    /// `sk` must be a full TCP socket whose lock the caller holds for `'a`, and no other `Sock`
    /// reference to it may exist in that time.
    pub(super) unsafe fn from_raw<'a>(sk: *mut sys::sock) -> &'a mut Self {
        // SAFETY: `Sock` is opaque, and the caller upholds its invariant.
        unsafe { &mut *sk.cast() }
    }

    pub(super) fn as_raw(&self) -> *mut sys::sock {
        self.0.get().cast()
    }

    getters! {
        /// The congestion window, in segments.
        pub(crate) tcp_sock.snd_cwnd: u32;
        /// The slow-start threshold, in segments.
        pub(crate) tcp_sock.snd_ssthresh: u32;
        /// The congestion window before the latest reduction.
        pub(crate) tcp_sock.prior_cwnd: u32;
        /// The monotonic clock at the event at hand, in nanoseconds.
        pub(crate) tcp_sock.tcp_clock_cache: u64;
        /// Segments delivered. This and the next five wrap.
        pub(crate) tcp_sock.delivered: u32;
        /// Segments whose ACK echoed an ECN mark.
        pub(crate) tcp_sock.delivered_ce: u32;
        /// Segments taken for lost.
        pub(crate) tcp_sock.lost: u32;
        /// Segments retransmitted.
        pub(crate) tcp_sock.total_retrans: u32;
        /// Segments sent, bare ACKs included.
        pub(crate) tcp_sock.segs_out: u32;
        /// Segments sent with payload.
        pub(crate) tcp_sock.data_segs_out: u32;
        /// Payload sent, retransmissions included.
        pub(crate) tcp_sock.bytes_sent: u64;
        /// Segments that arrived twice. This wraps.
        pub(crate) tcp_sock.dsack_dups: u32;
        /// How often segments arrived out of order.
        pub(crate) tcp_sock.reord_seen: u32;
        /// The earliest time that the next segment is stamped with.
        pub(crate) tcp_sock.tcp_wstamp_ns: u64;
        /// The receiver's window, in bytes.
        pub(crate) tcp_sock.snd_wnd: u32;
        /// The sequence number of the first byte that is yet to be sent.
        pub(crate) tcp_sock.snd_nxt: u32;
        /// Retransmitted segments in flight.
        pub(crate) tcp_sock.retrans_out: u32;

        pub(super) sock.sk_pacing_status: u32;
        pub(super) sock.sk_gso_max_segs: u16;
        sock.sk_max_pacing_rate: c_ulong;
        sock.sk_pacing_rate: c_ulong;
        sock.sk_pacing_shift: u8;
        sock.sk_gso_max_size: u32;
        inet_connection_sock.icsk_ext_hdr_len: u16;
        tcp_sock.tcp_header_len: u16;
        tcp_sock.mss_cache: u32;
        tcp_sock.snd_cwnd_clamp: u32;
        tcp_sock.srtt_us: u32;
        pub(super) tcp_sock.packets_out: u32;
        tcp_sock.sacked_out: u32;
        tcp_sock.lost_out: u32;
        pub(super) tcp_sock.snd_una: u32;
        tcp_sock.write_seq: u32;
    }

    setters! {
        pub(super) write_pacing_status => sock.sk_pacing_status: u32;
        pub(super) write_gso_max_segs => sock.sk_gso_max_segs: u16;
        pub(super) write_departure => tcp_sock.tcp_wstamp_ns: u64;
        write_pacing_rate => sock.sk_pacing_rate: c_ulong;
        pub(crate) set_prior_cwnd => tcp_sock.prior_cwnd: u32;
        write_cwnd => tcp_sock.snd_cwnd: u32;
        write_ssthresh => tcp_sock.snd_ssthresh: u32;
    }

    queries! {
        /// Whether the congestion window held the sender back in the last round trip.
        pub(crate) is_cwnd_limited => estp_tcp_is_cwnd_limited: bool;
        /// `net.ipv4.tcp_min_tso_segs`.
        pub(crate) default_min_tso_segs => estp_tcp_min_tso_segs: u32;
        /// Whether the stack has called `init`, and so will call `release`.
        pub(super) is_initialized => estp_tcp_ca_initialized: bool;
        /// Whether the socket has yet to send its SYN, or to get the answer.
        pub(super) is_connecting => estp_tcp_is_connecting: bool;
        /// Whether Nagle's rule or a cork keeps a last segment back that isn't full.
        pub(crate) holds_back_partial_segment => estp_tcp_holds_back_partial: bool;
        /// Whether TCP Small Queues has stopped the socket, and will wake it.
        pub(crate) is_throttled => estp_tcp_is_throttled: bool;
        /// The larger of our segment size and the one that the peer offered.
        pub(crate) largest_mss => estp_tcp_largest_mss: u32;
        /// The payload of the first buffer that is yet to be sent, or 0.
        pub(crate) send_head_len => estp_tcp_send_head_len: u32;
        raw_ca_state => estp_tcp_ca_state: u8;
        raw_min_rtt => estp_tcp_min_rtt: u32;
        net_header_len => estp_net_header_len: u32;
        is_mptcp => estp_sk_is_mptcp: bool;
        tso_rtt_log => estp_tcp_tso_rtt_log: u32;
        namespace => estp_sock_namespace: u32;
        is_loopback => estp_route_is_loopback: bool;
        inet_daddr => estp_inet_daddr: u32;
        inet6_daddr => estp_inet6_daddr: *const c_void;
    }

    /// The state of loss recovery.
    pub(crate) fn ca_state(&self) -> CaState {
        self.raw_ca_state().into()
    }

    /// Whether `tcp_disconnect()` has cleared `delivered` and `delivered_ce`, as it does before it
    /// calls `release`. Otherwise the SYN counts as delivered.
    pub(crate) fn is_disconnected(&self) -> bool {
        self.delivered() == 0
    }

    /// The least RTT within `net.ipv4.tcp_min_rtt_wlen`, in microseconds.
    pub(crate) fn min_rtt_us(&self) -> Option<u32> {
        Some(self.raw_min_rtt()).filter(|rtt| *rtt != u32::MAX)
    }

    /// The smoothed RTT, in eighths of a microsecond.
    pub(crate) fn srtt_eighths(&self) -> Option<u32> {
        Some(self.srtt_us()).filter(|rtt| *rtt != 0)
    }

    /// `SO_MAX_PACING_RATE`, in bytes a second.
    pub(crate) fn max_pacing_rate(&self) -> Option<u64> {
        let rate = self.sk_max_pacing_rate();
        (rate != c_ulong::MAX).then_some(rate as u64)
    }

    /// The options of a data segment that `tcp_header_len` and `mss_cache` leave out.
    #[inline]
    fn further_options_len(&self) -> u32 {
        if self.is_mptcp() {
            // The data sequence signal, at its longest.
            return 28;
        }
        0
    }

    /// The payload of a full segment, in bytes.
    #[inline]
    pub(crate) fn payload_len(&self) -> u32 {
        self.mss_cache().saturating_sub(self.further_options_len())
    }

    /// The IP and TCP headers of a segment with their options, in bytes.
    pub(crate) fn header_len(&self) -> u32 {
        self.net_header_len()
            .wrapping_add(self.icsk_ext_hdr_len().into())
            .wrapping_add(self.tcp_header_len().into())
            .wrapping_add(self.further_options_len())
    }

    /// Segments sent, and neither delivered nor taken for lost.
    pub(crate) fn packets_in_flight(&self) -> u32 {
        let left = self.sacked_out().wrapping_add(self.lost_out());
        let out = self.packets_out().wrapping_add(self.retrans_out());
        out.saturating_sub(left)
    }

    /// Segments taken for lost, and not yet sent again.
    pub(crate) fn awaiting_retransmit(&self) -> u32 {
        self.lost_out().saturating_sub(self.retrans_out())
    }

    /// New bytes that are queued. A FIN counts as one.
    pub(crate) fn backlog(&self) -> u32 {
        self.write_seq().wrapping_sub(self.snd_nxt())
    }

    /// New bytes that the receiver's window has room for.
    pub(crate) fn window_room(&self) -> u32 {
        let unacknowledged = self.snd_nxt().wrapping_sub(self.snd_una());
        self.snd_wnd().saturating_sub(unacknowledged)
    }

    /// The segments that the stack would put into a buffer, given the `least` that it should.
    ///
    /// That is about a millisecond at the pacing rate, and more where the peer is near.
    pub(super) fn tso_autosize(&self, mss_now: u32, least: u32) -> u32 {
        // SAFETY: By the type invariant this is a locked `tcp_sock`.
        let stacks = unsafe { sys::estp_tcp_tso_autosize(self.as_raw(), mss_now, least) };
        if stacks != 0 {
            return stacks;
        }
        let most = self.sk_gso_max_size();
        let paced = (self.sk_pacing_rate()).checked_shr(self.sk_pacing_shift().into());
        let distance = self.raw_min_rtt().checked_shr(self.tso_rtt_log());
        let bytes = u32::try_from(paced.unwrap_or(0))
            .unwrap_or(u32::MAX)
            .saturating_add(most.checked_shr(distance.unwrap_or(0)).unwrap_or(0));
        bytes.min(most).checked_div(mss_now).unwrap_or(0).max(least)
    }

    /// Where the connection leads.
    pub(crate) fn destination(&self) -> Destination {
        let ipv6 = self.inet6_daddr().cast::<[u8; 16]>();
        let address = if ipv6.is_null() {
            Ipv4Addr::from(self.inet_daddr().to_ne_bytes()).into()
        } else {
            // SAFETY: The wrapper returned the address of an `in6_addr` in this locked socket.
            Ipv6Addr::from(unsafe { ipv6.read() }).to_canonical()
        };
        let mut device = [0; IFNAMSIZ];
        // SAFETY: By the type invariant this is a socket, and `device` has that many bytes.
        unsafe { sys::estp_route_device(self.as_raw(), device.as_mut_ptr(), IFNAMSIZ) };
        Destination {
            address,
            device,
            namespace: self.namespace(),
            is_loopback: self.is_loopback() || address.is_loopback(),
        }
    }

    /// The nearest to `segments` that the stack takes for a window: positive as an `int`, and
    /// within `snd_cwnd_clamp`.
    pub(super) fn valid_window(&self, segments: u32) -> u32 {
        let most = self.snd_cwnd_clamp().min(i32::MAX as u32);
        segments.min(most).max(1)
    }

    /// Sets the congestion window, within `snd_cwnd_clamp`.
    #[inline]
    pub(crate) fn set_cwnd(&mut self, segments: u32) {
        self.write_cwnd(self.valid_window(segments));
    }

    /// Sets the slow-start threshold.
    pub(crate) fn set_ssthresh(&mut self, segments: u32) {
        self.write_ssthresh(self.valid_window(segments));
    }

    /// Sets the pacing rate in bytes of payload a second, within `SO_MAX_PACING_RATE`.
    #[inline]
    pub(crate) fn set_pacing_rate(&mut self, rate: u64) {
        // The stack takes a rate of zero for no limit.
        let rate = c_ulong::try_from(rate).unwrap_or(c_ulong::MAX).max(1);
        self.write_pacing_rate(rate.min(self.sk_max_pacing_rate()));
    }
}
