# SPDX-License-Identifier: GPL-2.0
#
# The native build compiles the Rust sources with the kernel's own Rust support. The portable build
# links an object that scripts/object made from them: ESTP_OBJECT, or else prebuilt/ARCH.obj.

estp_arch := $(if $(CONFIG_UML),um,$(if $(CONFIG_X86_64),x86_64,$(SRCARCH)))
estp_object := $(or $(ESTP_OBJECT),$(wildcard $(src)/prebuilt/$(estp_arch).obj))
glue := src/kernel/glue

obj-m := estp.o
estp-y := $(addprefix $(glue)/,tcp.o netlink.o assumptions.o)
ccflags-y := -I$(obj)
targets += generated/features.h generated/assumptions.h
clean-files := generated

ifneq ($(estp_object),)
rust_object := rust.o
estp-y += $(glue)/runtime.o
else
rust_object := src/estp.o
endif
estp-y += $(rust_object)

# What this kernel has: the probes that compile, and the optional symbols that it exports.
probes = $(shell sed -n 's/^.ifdef PROBE_//p' $<)
optional_symbols := tcp_tso_autosize __x86_return_thunk __x86_indirect_thunk_r11

quiet_cmd_features = PROBE   $@
      cmd_features = mkdir -p $(@D); { \
	$(foreach probe,$(probes),if $(CC) $(c_flags) -w -fsyntax-only -DPROBE_$(probe) $< 2>/dev/null; \
		then echo '$(pound)define HAVE_$(probe)'; fi;) \
	$(foreach symbol,$(optional_symbols),if grep -qw $(symbol) $(objtree)/Module.symvers; \
		then echo '$(pound)define EXPORTS_$(symbol)'; fi;) \
	} > $@; rm -f $(depfile)

$(obj)/generated/features.h: $(src)/$(glue)/features.c $(wildcard $(objtree)/Module.symvers) FORCE
	$(call if_changed,features)

# What the Rust code takes for granted, as its object lists it. assumptions.c asserts each line.
quiet_cmd_assumptions = GEN     $@
      cmd_assumptions = mkdir -p $(@D); LC_ALL=C sed -n 's/^estp-assumes //p' $< > $@; test -s $@

$(obj)/generated/assumptions.h: $(or $(estp_object),$(obj)/$(rust_object)) FORCE
	$(call if_changed,assumptions)

$(addprefix $(obj)/$(glue)/,tcp.o netlink.o runtime.o): $(obj)/generated/features.h
$(addprefix $(obj)/$(glue)/,assumptions.o runtime.o): $(obj)/generated/assumptions.h

ifneq ($(estp_object),)

# An object fits only the prototypes that it was made with. Its offsets are symbols of assembly,
# which link-time optimisation would not see.
checksum = $(firstword $(shell cat $(src)/$(glue)/helpers.h $(src)/$(glue)/runtime.h | cksum))
CFLAGS_$(glue)/assumptions.o = -DHEADERS_CHECKSUM=$(checksum)
CFLAGS_REMOVE_$(glue)/assumptions.o := $(CC_FLAGS_LTO)

# kbuild's own rule for a shipped object runs no objtool. Older kernels' command has no semicolon.
targets += rust.o
objtool_if_any = $(filter-out ;,$(cmd_objtool))

quiet_cmd_prebuilt = COPY    $@
      cmd_prebuilt = cat $< > $@ $(if $(objtool_if_any),; $(objtool_if_any))

$(obj)/rust.o: $(estp_object) FORCE
	$(call if_changed,prebuilt)

else

generated := generated/bindings.rs generated/tables.rs
targets += $(generated)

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
# only GCC knows. assumptions.c fails the build if this list ever drops one too many.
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

$(obj)/generated/bindings.rs: $(addprefix $(src)/src/kernel/native/,bindings.h bindgen_parameters) FORCE
	$(call if_changed_dep,bindgen)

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

endif
