// SPDX-License-Identifier: GPL-2.0
/*
 * What differs between kernels. Kbuild compiles each block alone, and defines HAVE_<NAME> if that
 * works. A version number would not do, since vendors backport.
 */

#ifdef PROBE_TSO_SEGS
/* In place of min_tso_segs, in Linux 7.4 and with BBRv3. */
#include <net/tcp.h>
static_assert(sizeof_field(struct tcp_congestion_ops, tso_segs));
#endif

#ifdef PROBE_TSO_RTT_LOG
#include <net/net_namespace.h>
static_assert(sizeof_field(struct netns_ipv4, sysctl_tcp_tso_rtt_log));
#endif

#ifdef PROBE_RESV_START_OP
#include <net/genetlink.h>
static_assert(sizeof_field(struct genl_family, resv_start_op));
#endif

#ifdef PROBE_NLA_UINT
#include <net/netlink.h>
static_assert(NLA_UINT);
#endif

#ifdef PROBE_HRTIMER_SETUP
#include <linux/hrtimer.h>
static_assert(sizeof(&hrtimer_setup));
#endif
