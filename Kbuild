# SPDX-License-Identifier: GPL-2.0

obj-m := estp.o
estp-y := src/estp.o src/kernel/tcp/helpers.o src/kernel/netlink/helpers.o

# Each abstraction has bindings, and a check of their layout.
abstractions := $(addprefix generated/,tcp netlink)
generated := $(abstractions:=/bindings.rs) $(abstractions:=/layout.rs) generated/tables.rs
targets += $(generated) $(abstractions:=/layout.s)
clean-files := generated

export ESTP_GENERATED := $(abspath $(obj))/generated
$(obj)/src/estp.o: $(addprefix $(obj)/,$(generated))

# User-Mode Linux can't load the relocations that rustc emits for it by default.
rustflags-$(CONFIG_UML) += -Crelocation-model=static -Ccode-model=large

# The tables: a host program prints them as Rust source.
hostprogs := tables/src/main
tables/src/main-rust := y

quiet_cmd_tables = GEN     $@
      cmd_tables = mkdir -p $(@D); $< --rust > $@

$(obj)/generated/tables.rs: $(obj)/tables/src/main FORCE
	$(call if_changed,tables)

# The bindings: bindgen is libclang, so it needs every flag that shapes a structure, and none that
# only GCC knows. The layout check below fails the build if this list ever drops one too many.
gcc_only_flags := -m% --param% asan-% -W% -fplugin% -falign-% -fasan-% -fsanitize% -flto% \
	-fconserve-stack -femit-struct-debug-baseonly -fno-ipa-% -fno-partial-inlining \
	-fno-reorder-blocks -fno-allow-store-data-races -fzero-call-used-regs=% \
	-fno-stack-clash-protection -fno-inline-functions-called-once -fstrict-flex-arrays=% \
	-fmin-function-alignment=% -fzero-init-padding-bits=% -fdiagnostics-show-context% \
	-fno-isolate-erroneous-paths-dereference -ffixed-%
bindgen_flags = -w -Wp,-MMD,$(depfile) -fno-builtin -D__BINDGEN__ -DMODULE \
	$(if $(CONFIG_CC_IS_CLANG),$(filter-out -flto%,$(c_flags)),$(filter-out $(gcc_only_flags),$(c_flags)))

quiet_cmd_bindgen = BINDGEN $@
      cmd_bindgen = mkdir -p $(@D); \
	$(BINDGEN) $< $(shell grep -Ev '^#|^$$' $(<D)/bindgen_parameters) -o $@ -- $(bindgen_flags)

$(obj)/generated/%/bindings.rs: $(src)/src/kernel/%/bindings.h $(src)/src/kernel/%/bindgen_parameters FORCE
	$(call if_changed_dep,bindgen)

# The layout: the C compiler states each offset and size, and rustc compares its own.
quiet_cmd_layout_s = CC      $@
      cmd_layout_s = mkdir -p $(@D); \
	$(CC) $(filter-out $(DEBUG_CFLAGS) $(CC_FLAGS_LTO),$(c_flags)) -S -o $@ $<

quiet_cmd_layout = GEN     $@
      cmd_layout = sed -n 's/.*"->\(.*\)".*/\1/p' $< | tr -d '$$\#' > $@

$(obj)/generated/%/layout.s: $(src)/src/kernel/%/layout.c FORCE
	$(call if_changed_dep,layout_s)

$(obj)/generated/%/layout.rs: $(obj)/generated/%/layout.s FORCE
	$(call if_changed,layout)

# No panic on the packet path: a host program follows the calls from each TCP callback, for which
# each function needs its own section. It can't judge an object that has core's debug assertions,
# or one that clang has compiled again. ESTP_PANIC_CHECK=warn lets the build go on after a finding.
ifeq ($(CONFIG_RUST_DEBUG_ASSERTIONS)$(CONFIG_RUST_INLINE_HELPERS),)
rustflags-y += -Zfunction-sections=y
hostprogs += tools/panic_check/main
tools/panic_check/main-rust := y
always-y += generated/no-panic
endif

quiet_cmd_no_panic = CHECK   no panic from a TCP callback
      cmd_no_panic = $(real-prereqs) $(if $(filter warn,$(ESTP_PANIC_CHECK)),|| true); touch $@

$(obj)/generated/no-panic: $(obj)/tools/panic_check/main $(obj)/src/estp.o FORCE
	$(call if_changed,no_panic)
