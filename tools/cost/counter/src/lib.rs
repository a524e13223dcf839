//! A QEMU plugin that counts the instructions of one of the guest's CPUs, and disturbs none of them.
//!
//! Its argument is `out=PATH`. One marker starts the count of the CPU that runs it, and the next
//! writes it there, in lines of `ADDRESS INSTRUCTIONS`. In between counts the guest runs at full speed.

mod cpu;
#[path = "../../marker.rs"]
mod marker;

use std::ffi::{c_char, c_int, c_uint, c_void, CStr};
use std::fmt::Write;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use qemu_plugin_sys::*;

use cpu::READS_REGISTERS;

const KERNEL_HALF: u64 = 1 << 63;

/// A straight run of instructions, as QEMU translates them.
struct Block {
    address: u64,
    length: u64,
    runs: AtomicU64,
}

static BLOCKS: Mutex<Vec<&'static Block>> = Mutex::new(Vec::new());
static IS_COUNTING: AtomicBool = AtomicBool::new(false);
static COUNTED_CPU: AtomicU64 = AtomicU64::new(0);
static OUT: OnceLock<String> = OnceLock::new();
static ID: AtomicU64 = AtomicU64::new(0);

#[no_mangle]
pub static qemu_plugin_version: c_int = QEMU_PLUGIN_VERSION as c_int;

/// # Safety
///
/// `argv` must point to `argc` C strings.
#[no_mangle]
pub unsafe extern "C" fn qemu_plugin_install(
    id: u64,
    _info: *const qemu_info_t,
    argc: c_int,
    argv: *const *const c_char,
) -> c_int {
    // SAFETY: The caller passes a string for each that it counts.
    let argument = (argc == 1).then(|| unsafe { CStr::from_ptr(*argv) }.to_string_lossy());
    let Some(path) = argument.as_deref().and_then(|a| a.strip_prefix("out=")) else {
        eprintln!("estp-counter: give it one argument, out=PATH");
        return 1;
    };
    OUT.get_or_init(|| path.to_owned());
    ID.store(id, Relaxed);
    watch_translations(id);
    0
}

extern "C" fn watch_translations(id: u64) {
    // SAFETY: QEMU gave this plugin `id`.
    unsafe { qemu_plugin_register_vcpu_tb_trans_cb(id, Some(on_translation)) };
}

/// # Safety
///
/// `tb` must be the block that QEMU is translating.
unsafe extern "C" fn on_translation(_id: u64, tb: *mut qemu_plugin_tb) {
    // SAFETY: The block and its instructions live until this returns, and `bytes` has the size
    // given. The leaked `Block` outlives the callback that gets it.
    unsafe {
        let length = qemu_plugin_tb_n_insns(tb);
        let is_marker = |index| {
            let mut bytes = [0; 16];
            let instruction = qemu_plugin_tb_get_insn(tb, index);
            let size = qemu_plugin_insn_data(instruction, bytes.as_mut_ptr().cast(), bytes.len());
            bytes[..size].ends_with(&marker::MARKER.to_le_bytes())
        };
        let address = qemu_plugin_tb_vaddr(tb);
        if address < KERNEL_HALF && (0..length).any(is_marker) {
            return qemu_plugin_register_vcpu_tb_exec_cb(
                tb,
                Some(on_marker),
                READS_REGISTERS,
                null_mut(),
            );
        }
        if !IS_COUNTING.load(Relaxed) {
            return;
        }
        let block: &Block = Box::leak(Box::new(Block {
            address,
            length: length as u64,
            runs: AtomicU64::new(0),
        }));
        BLOCKS.lock().unwrap().push(block);
        let data = std::ptr::from_ref(block).cast_mut().cast();
        qemu_plugin_register_vcpu_tb_exec_cb(tb, Some(count), READS_REGISTERS, data);
    }
}

/// # Safety
///
/// It must be registered with [`READS_REGISTERS`], and `block` must point to a [`Block`].
unsafe extern "C" fn count(_translator: c_uint, block: *mut c_void) {
    // SAFETY: This callback may read registers.
    if unsafe { cpu::identity() } == COUNTED_CPU.load(Relaxed) {
        // SAFETY: The caller passes a `Block`.
        let runs = unsafe { &(*block.cast::<Block>()).runs };
        // Only this CPU counts, so there is no need for a slow atomic addition.
        runs.store(runs.load(Relaxed) + 1, Relaxed);
    }
}

/// # Safety
///
/// It must be registered with [`READS_REGISTERS`].
unsafe extern "C" fn on_marker(_translator: c_uint, _data: *mut c_void) {
    // SAFETY: This callback may read registers.
    COUNTED_CPU.store(unsafe { cpu::identity() }, Relaxed);
    if IS_COUNTING.fetch_not(Relaxed) {
        write_count();
    }
    // SAFETY: QEMU gave this plugin the id. It now translates all code anew.
    unsafe { qemu_plugin_reset(ID.load(Relaxed), Some(watch_translations)) };
}

fn write_count() {
    let mut text = String::new();
    for block in BLOCKS.lock().unwrap().drain(..) {
        let instructions = block.runs.load(Relaxed) * block.length;
        if instructions > 0 {
            writeln!(text, "{:x} {instructions}", block.address).unwrap();
        }
    }
    let path = OUT.get().expect("set at installation");
    if let Err(error) = std::fs::write(path, text) {
        eprintln!("estp-counter: cannot write {path}: {error}");
    }
}
