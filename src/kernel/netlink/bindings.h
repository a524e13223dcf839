/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads: generic netlink, and wrappers for its inline functions and bit fields. */

#ifndef ESTP_NETLINK_BINDINGS_H
#define ESTP_NETLINK_BINDINGS_H

#include <net/genetlink.h>

void estp_genl_allow_every_netns(struct genl_family *family);
u8 estp_genl_command(const struct genl_info *info);
const void *estp_genl_attributes(const struct genl_info *info);
int estp_genl_attributes_len(const struct genl_info *info);
void estp_genl_explain(const struct genl_info *info, const char *message);
void estp_genl_blame(const struct genl_info *info, const void *attribute);
const struct genl_info *estp_genl_info_dump(struct netlink_callback *cb);
void *estp_genl_dump_context(struct netlink_callback *cb);
void *estp_genl_dump_put(struct sk_buff *skb, const struct genl_info *info);
void estp_genlmsg_end(struct sk_buff *skb, void *header);
void estp_genlmsg_cancel(struct sk_buff *skb, void *header);

#endif
