// SPDX-License-Identifier: GPL-2.0

#include "../layout.h"
#include "bindings.h"

static void __used layout(void)
{
	TYPE(union, tcp_cc_info);

	TYPE(struct, sock);
	FIELD(sock, sk_pacing_rate);
	FIELD(sock, sk_max_pacing_rate);
	FIELD(sock, sk_pacing_status);
	FIELD(sock, sk_gso_max_segs);

	TYPE(struct, inet_connection_sock);
	FIELD(inet_connection_sock, icsk_ca_priv);
	FIELD(inet_connection_sock, icsk_ext_hdr_len);
	FIELD(inet_connection_sock, icsk_rto);

	TYPE(struct, tcp_sock);
	FIELD(tcp_sock, snd_cwnd);
	FIELD(tcp_sock, snd_cwnd_clamp);
	FIELD(tcp_sock, snd_ssthresh);
	FIELD(tcp_sock, prior_cwnd);
	FIELD(tcp_sock, srtt_us);
	FIELD(tcp_sock, mss_cache);
	FIELD(tcp_sock, tcp_header_len);
	FIELD(tcp_sock, tcp_clock_cache);
	FIELD(tcp_sock, tcp_wstamp_ns);
	FIELD(tcp_sock, packets_out);
	FIELD(tcp_sock, sacked_out);
	FIELD(tcp_sock, lost_out);
	FIELD(tcp_sock, retrans_out);
	FIELD(tcp_sock, snd_una);
	FIELD(tcp_sock, snd_nxt);
	FIELD(tcp_sock, snd_wnd);
	FIELD(tcp_sock, write_seq);
	FIELD(tcp_sock, delivered);
	FIELD(tcp_sock, delivered_ce);
	FIELD(tcp_sock, lost);
	FIELD(tcp_sock, reord_seen);
	FIELD(tcp_sock, dsack_dups);
	FIELD(tcp_sock, total_retrans);
	FIELD(tcp_sock, segs_out);
	FIELD(tcp_sock, data_segs_out);
	FIELD(tcp_sock, bytes_sent);
#ifdef CONFIG_MPTCP
	FIELD(tcp_sock, is_mptcp);
#endif

	TYPE(struct, rate_sample);
	FIELD(rate_sample, acked_sacked);
	FIELD(rate_sample, rtt_us);

	TYPE(struct, tcp_congestion_ops);
	FIELD(tcp_congestion_ops, init);
	FIELD(tcp_congestion_ops, release);
	FIELD(tcp_congestion_ops, cong_avoid);
	FIELD(tcp_congestion_ops, cong_control);
	FIELD(tcp_congestion_ops, ssthresh);
	FIELD(tcp_congestion_ops, undo_cwnd);
	FIELD(tcp_congestion_ops, set_state);
	FIELD(tcp_congestion_ops, min_tso_segs);
	FIELD(tcp_congestion_ops, get_info);
	FIELD(tcp_congestion_ops, name);
	FIELD(tcp_congestion_ops, owner);
}
