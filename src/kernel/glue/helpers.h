/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every C function that the Rust code calls, but those of runtime.h.
 *
 * The portable build reads this file without a kernel, so it includes nothing and only points to
 * the kernel's structures. Where it repeats one of the kernel's own prototypes, the C compiler
 * compares the two.
 */

#ifndef ESTP_HELPERS_H
#define ESTP_HELPERS_H

struct ack_sample;
struct estp_timer;
struct genl_info;
struct netlink_callback;
struct netlink_ext_ack;
struct nlmsghdr;
struct rate_sample;
struct sk_buff;
struct sock;
union tcp_cc_info;

int net_ratelimit(void);
void synchronize_rcu(void);
void estp_local_bh_disable(void);
void estp_local_bh_enable(void);

/* tcp.c */

#define ESTP_TCP_ALGORITHMS 16

/* Two callbacks come in two forms each. A kernel takes one of them. */
struct estp_tcp_callbacks {
	const char *name;
	void (*init)(struct sock *sk);
	void (*release)(struct sock *sk);
	u32 (*ssthresh)(struct sock *sk);
	u32 (*undo_cwnd)(struct sock *sk);
	void (*set_state)(struct sock *sk, u8 state);
	void (*cong_avoid)(struct sock *sk, u32 ack, u32 acked);
	void (*cong_control)(struct sock *sk, const struct rate_sample *rs);
	void (*cong_control_ack)(struct sock *sk, u32 ack, int flag, const struct rate_sample *rs);
	void (*pkts_acked)(struct sock *sk, const struct ack_sample *sample);
	u32 (*min_tso_segs)(struct sock *sk);
	u32 (*tso_segs)(struct sock *sk, u32 mss_now);
	size_t (*get_info)(struct sock *sk, u32 ext, int *attr, union tcp_cc_info *info);
};

int estp_tcp_register(u32 slot, const struct estp_tcp_callbacks *callbacks);
void estp_tcp_unregister(u32 slot);

u32 tcp_reno_ssthresh(struct sock *sk);
u32 tcp_reno_undo_cwnd(struct sock *sk);
void tcp_reno_cong_avoid(struct sock *sk, u32 ack, u32 acked);

bool estp_tcp_is_cwnd_limited(const struct sock *sk);
u8 estp_tcp_ca_state(const struct sock *sk);
bool estp_tcp_ca_initialized(const struct sock *sk);
bool estp_tcp_is_connecting(const struct sock *sk);
bool estp_sk_is_mptcp(const struct sock *sk);
bool estp_tcp_holds_back_partial(const struct sock *sk);
bool estp_tcp_is_throttled(const struct sock *sk);
u32 estp_tcp_largest_mss(const struct sock *sk);
u32 estp_tcp_send_head_len(const struct sock *sk);
u32 estp_tcp_min_rtt(const struct sock *sk);
u32 estp_tcp_min_tso_segs(const struct sock *sk);
u32 estp_tcp_tso_rtt_log(const struct sock *sk);
u32 estp_tcp_tso_autosize(const struct sock *sk, u32 mss_now, u32 min_tso_segs);
u32 estp_net_header_len(const struct sock *sk);
u32 estp_sock_namespace(const struct sock *sk);
bool estp_route_is_loopback(const struct sock *sk);
void estp_route_device(const struct sock *sk, char *name, size_t size);
u32 estp_inet_daddr(const struct sock *sk);
const void *estp_inet6_daddr(const struct sock *sk);
bool estp_pacing_timer_is_queued(struct sock *sk);
bool estp_pacing_timer_set(struct sock *sk, u64 ns);
void estp_tcp_put_off_probe(struct sock *sk, u32 ms);
void estp_tcp_resume_probe(struct sock *sk);
void estp_tcp_kick(struct sock *sk);
void estp_sock_hold(struct sock *sk);
void estp_sock_put(struct sock *sk);
bool estp_sock_lock_unless_owned(struct sock *sk);
void estp_sock_unlock(struct sock *sk);

u64 estp_clock_ns(void);
struct estp_timer *estp_timer_new(void);
void estp_timer_start(struct estp_timer *timer, u64 ns, void (*expired)(const void *owner),
		      const void *owner);
bool estp_timer_is_pending(struct estp_timer *timer);
bool estp_timer_cancel(struct estp_timer *timer);
void estp_timers_wait(void);
void estp_timer_free(struct estp_timer *timer);

/* netlink.c */

#define ESTP_GENL_COMMANDS 8
#define ESTP_GENL_POLICIES 12
#define ESTP_GENL_ATTRIBUTES 32

void estp_nla_flag(u32 policy, u16 attribute);
void estp_nla_uint(u32 policy, u16 attribute);
void estp_nla_string(u32 policy, u16 attribute, u8 max_len);
void estp_nla_binary(u32 policy, u16 attribute, u8 min_len, u8 max_len);
void estp_nla_nested(u32 policy, u16 attribute, u32 inner);

void estp_genl_add_change(u8 command, u32 policy,
			  int (*doit)(struct sk_buff *, struct genl_info *));
void estp_genl_add_dump(u8 command, u32 policy,
			int (*dumpit)(struct sk_buff *, struct netlink_callback *));
int estp_genl_register(const char *name, u8 version);
void estp_genl_unregister(void);

u8 estp_genl_command(const struct nlmsghdr *request);
const void *estp_genl_attributes(const struct nlmsghdr *request);
int estp_genl_attributes_len(const struct nlmsghdr *request);
u32 estp_genl_namespace(const struct sk_buff *request);
bool estp_genl_is_from_initial_namespace(const struct sk_buff *request);
bool estp_genl_has_sys_admin(const struct sk_buff *request);
void estp_genl_explain(struct netlink_ext_ack *extack, const char *message);
void estp_genl_blame(struct netlink_ext_ack *extack, const void *attribute);
void *estp_genl_dump_context(struct netlink_callback *cb);
void *estp_genl_dump_put(struct sk_buff *skb, const struct netlink_callback *cb);
void estp_genlmsg_end(struct sk_buff *skb, void *header);
void estp_genlmsg_cancel(struct sk_buff *skb, void *header);
int nla_put(struct sk_buff *skb, int attrtype, int attrlen, const void *data);

#endif
