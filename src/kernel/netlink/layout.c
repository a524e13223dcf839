// SPDX-License-Identifier: GPL-2.0

#include "../layout.h"
#include "bindings.h"

static void __used layout(void)
{
	TYPE(struct, genl_family);
	FIELD(genl_family, name);
	FIELD(genl_family, version);
	FIELD(genl_family, small_ops);
	FIELD(genl_family, n_small_ops);
	FIELD(genl_family, resv_start_op);
	FIELD(genl_family, module);

	TYPE(struct, genl_small_ops);
	FIELD(genl_small_ops, doit);
	FIELD(genl_small_ops, dumpit);
	FIELD(genl_small_ops, cmd);
	FIELD(genl_small_ops, flags);
}
