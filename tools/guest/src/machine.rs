//! Starting User-Mode Linux or QEMU.

use std::fs::File;
use std::process::{Child, Command};

use anyhow::Result;
use nix::sys::resource::{setrlimit, Resource};
use nix::sys::signal::{killpg, Signal};
use nix::unistd::Pid;

use crate::archive::Arch;
use crate::cli::Options;
use crate::job::{self, mounted, Job};
use crate::kernel::Kernel;
use crate::toolchain::Toolchain;

/// Stop at the first sign of trouble, and print warnings and worse.
const KERNEL_ARGS: &str = "oops=panic panic_on_warn=1 loglevel=5 printk.devkmsg=on";

/// User-Mode Linux keeps its memory in a file, which must be executable and should not reach a disk.
const WITH_MEMORY_FILE: &str =
    r#"mkdir "$TMPDIR" && mount --no-mtab -t tmpfs -o "size=$0" memory "$TMPDIR" && exec "$@""#;

/// Each daemon ends when QEMU leaves it.
const WITH_VIRTIOFS: &str = r#"cd "$0"
    serve() {
        /usr/libexec/virtiofsd --sandbox none --log-level error --socket-path "$1.socket" --shared-dir "$2" &
        until [ -S "$1.socket" ]; do kill -0 $! || exit; sleep 0.05; done
    }
    serve root "$0/root" && serve job "$0" && exec "$@""#;

/// A running machine, which is stopped when this is dropped.
pub struct Machine(Child);

impl Machine {
    pub fn is_running(&mut self) -> Result<bool> {
        Ok(self.0.try_wait()?.is_none())
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if self.is_running().unwrap_or(false) {
            // It leads a process group, with a host process for each User-Mode one.
            let _ = killpg(Pid::from_raw(self.0.id() as i32), Signal::SIGKILL);
            let _ = self.0.wait();
        }
    }
}

pub fn boot(
    toolchain: &Toolchain,
    kernel: &Kernel,
    job: &Job,
    options: &Options,
) -> Result<Machine> {
    // A User-Mode panic would dump all of the guest's memory.
    setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
    let console = File::options().append(true).open(job.file(job::CONSOLE))?;
    let mut command = toolchain.command(&job.binds);
    match options.stock {
        true => qemu(&mut command, kernel, options),
        false => user_mode(&mut command, options),
    }
    Ok(Machine(
        command
            .stdout(console.try_clone()?)
            .stderr(console)
            .spawn()?,
    ))
}

fn user_mode(command: &mut Command, options: &Options) {
    let memory = mounted("memory");
    command
        .env("TMPDIR", &memory)
        .args([
            "sh",
            "-c",
            WITH_MEMORY_FILE,
            &format!("{}M", options.memory_mib + 64),
        ])
        .args(["env", "-i", &format!("TMPDIR={memory}")])
        .arg(format!("LD_PRELOAD={}", mounted("seeder.so")))
        .arg(format!("ESTP_SEED={}", options.seed.unwrap_or(0)))
        .arg(mounted("linux"))
        .arg(format!("mem={}M", options.memory_mib))
        .args([&format!("uml_dir={memory}"), "umid=guest", "seccomp=auto"])
        .args(["time-travel=inf-cpu", "dummy.numdummies=0", "ifb.numifbs=0"])
        // The other consoles interrupt the guest at moments that the host chooses.
        .args(["con=null", "con0=null", "stderr=1", "console=stderr"])
        .args(["rootfstype=hostfs", "rootflags=/", "rw"])
        .arg(format!("init={}", mounted("init")))
        .args(KERNEL_ARGS.split(' '));
    if options.checks_heap() {
        // Any slab check also turns off SLUB's sheaves, whose stale pointers would hide leaks.
        command.args(["kmemleak=on", "slab_debug=FZP", "log_buf_len=8M"]);
    }
}

fn qemu(command: &mut Command, kernel: &Kernel, options: &Options) {
    let (program, machine, cpu, console) = match kernel.linux.wanted.arch {
        Arch::Amd64 => ("x86_64", "q35", "qemu64,+rdrand,+popcnt", "ttyS0"),
        Arch::Arm64 => ("aarch64", "virt,gic-version=3", "neoverse-n1", "ttyAMA0"),
    };
    let has_9p = kernel.linux.has_option("9P_FS");
    if !has_9p {
        command.args(["sh", "-c", WITH_VIRTIOFS, job::MOUNT]);
    }
    let memory = format!("{}M", options.memory_mib);
    let file_system = if has_9p { "9p" } else { "virtiofs" };
    command
        .arg(format!("qemu-system-{program}"))
        .args(["-nodefaults", "-no-user-config", "-no-reboot"])
        .args(["-machine", machine, "-accel", "tcg", "-cpu", cpu])
        .args(["-display", "none", "-serial", "stdio", "-nic", "none"])
        .args(["-smp", &options.cpus().to_string(), "-m", &memory])
        .args(["-kernel", &mounted("vmlinuz")])
        .args(["-initrd", &mounted("initramfs"), "-append"])
        // A busy host can delay the timer interrupts that the kernel tests for at boot.
        .arg(format!(
            "console={console} panic=-1 no_timer_check estp_fs={file_system} {KERNEL_ARGS}"
        ));
    if has_9p {
        let model = "security_model=none,multidevs=remap";
        for (tag, path) in [
            ("root", mounted(job::ROOT) + ",readonly=on"),
            ("job", job::MOUNT.into()),
        ] {
            let export = format!("local,mount_tag={tag},path={path},{model}");
            command.args(["-virtfs", &export]);
        }
    } else {
        let shared = format!("memory-backend-memfd,id=memory,share=on,size={memory}");
        command.args(["-object", &shared, "-machine", "memory-backend=memory"]);
        for tag in ["root", "job"] {
            let socket = format!("socket,id={tag},path={tag}.socket");
            let device = format!("vhost-user-fs-pci,chardev={tag},tag={tag}");
            command.args(["-chardev", &socket, "-device", &device]);
        }
    }
    if options.icount {
        command.args(["-icount", "shift=0,sleep=off"]);
    }
    if let Some(plugin) = &options.plugin {
        command.arg("-plugin").arg(plugin);
    }
}
