//! Process 1 in the guest: sets up the file systems, runs the script, reports, and powers off.

use std::fs::{self, File, Permissions};
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::fs::{symlink, FileExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread::{self, sleep, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use nix::errno::Errno;
use nix::libc;
use nix::mount::{mount, umount2, MntFlags, MsFlags};
use nix::sys::reboot::{reboot, RebootMode};
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{wait, WaitStatus};
use nix::unistd::{chdir, pivot_root, sethostname, sync, Pid};

use crate::job::{self, mounted, Plan};

/// A folder that the guest doesn't use otherwise, to assemble the new root in.
const WORKSHOP: &str = "/usr/estp/cache";

const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";

/// Being process 1 isn't enough: so is the first command of a container.
pub fn is_guest_init() -> bool {
    std::process::id() == 1 && std::env::args_os().next() == Some(mounted("init").into())
}

pub fn run() -> ! {
    let result = match run_plan() {
        Ok(status) => status.to_string(),
        Err(error) => format!("{error:#}"),
    };
    // The host takes a missing result for a failure, and the kernel panics if init exits.
    sync();
    let _ = fs::write(mounted(job::RESULT), result);
    sync();
    let _ = reboot(RebootMode::RB_POWER_OFF);
    std::process::exit(1)
}

fn run_plan() -> Result<i32> {
    let plan: Plan = serde_json::from_slice(&fs::read(mounted(job::PLAN))?)?;
    start_heartbeat(plan.user_mode)?;
    enter_writable_root(&plan).context("cannot set up the guest's file systems")?;
    sethostname("guest")?;
    let loopback = Command::new("/usr/sbin/ip")
        .args(["link", "set", "lo", "up"])
        .status()?;
    ensure!(loopback.success(), "cannot bring up the loopback device");
    if plan.check_heap {
        // The kernel's own boot leaks a few bytes, which are no fault of the script's.
        scan_for_leaks()?;
        fs::write(KMEMLEAK, "clear")?;
    }
    let status = run_script(&plan)?;
    let mut leaks = String::new();
    if plan.check_heap {
        // What the module holds on to shows only once it is gone. It may well be in use, or absent.
        Command::new("/usr/sbin/rmmod").arg("estp").output()?;
        leaks = scan_for_leaks()?;
        validate_slabs().context("cannot check the slabs")?;
    }
    if plan.user_mode {
        save_kernel_log().context("cannot save the kernel's log")?;
    }
    ensure!(leaks.is_empty(), "the kernel leaked memory:\n{leaks}");
    Ok(status)
}

/// Tells the host that the guest's clock is moving.
fn start_heartbeat(virtual_time: bool) -> Result<()> {
    let file = File::create(mounted(job::HEARTBEAT))?;
    let start = Instant::now();
    thread::spawn(move || loop {
        // A virtual second can take real minutes, but so would ten beats a second through an
        // idle day. In real time, rare beats keep out of measurements.
        sleep(match virtual_time {
            true => {
                (start.elapsed() / 1000).clamp(Duration::from_millis(100), Duration::from_secs(1))
            }
            false => Duration::from_secs(10),
        });
        let uptime = format!("{:16.1}", start.elapsed().as_secs_f64());
        let _ = file.write_all_at(uptime.as_bytes(), 0);
    });
    Ok(())
}

/// Lays memory over the Debian root, so that the script may write anywhere and leave no trace.
fn enter_writable_root(plan: &Plan) -> Result<()> {
    let debian = mounted(job::ROOT);
    if plan.user_mode {
        // Our own /usr is the root's too, and one file system can't hold a folder in two places.
        mount_new("hostfs", &debian, &debian)?;
    }
    mount_new("tmpfs", WORKSHOP, "")?;
    chdir(WORKSHOP)?;
    for folder in ["upper", "work"] {
        fs::create_dir(folder)?;
    }
    let mount_points = mounted(job::MOUNT_POINTS);
    let layers = format!("lowerdir={debian}:{mount_points},upperdir=upper,workdir=work");
    mount_new("overlay", "new", &layers)?;
    chdir("new")?;

    for (kind, path, options) in [
        ("proc", "proc", ""),
        ("sysfs", "sys", ""),
        ("debugfs", "sys/kernel/debug", ""),
        ("devtmpfs", "dev", ""),
        ("devpts", "dev/pts", ""),
        ("tmpfs", "dev/shm", ""),
        ("tmpfs", "run", "mode=755"),
    ] {
        mount_new(kind, path, options)?;
    }
    for (name, target) in [
        ("fd", ""),
        ("stdin", "/0"),
        ("stdout", "/1"),
        ("stderr", "/2"),
    ] {
        symlink(format!("/proc/self/fd{target}"), format!("dev/{name}"))?;
    }
    // A script that drops its privileges must still reach a checkout in there.
    fs::set_permissions("root", Permissions::from_mode(0o755))?;
    fs::set_permissions("tmp", Permissions::from_mode(0o1777))?;
    fs::write("etc/hosts", "127.0.0.1 localhost guest\n::1 localhost\n")?;
    fs::write("etc/resolv.conf", "")?;

    bind(Path::new(job::MOUNT), Path::new(&job::MOUNT[1..]))?;
    pivot_root(".", ".")?;
    umount2(".", MntFlags::MNT_DETACH)?;
    chdir("/")?;
    for (name, target) in &plan.mounts {
        bind(&Path::new(job::MOUNT).join(name), target)?;
    }
    Ok(())
}

fn mount_new(kind: &str, path: &str, options: &str) -> Result<()> {
    fs::create_dir_all(path)?;
    mount(
        Some(kind),
        path,
        Some(kind),
        MsFlags::empty(),
        Some(options),
    )
    .with_context(|| format!("mounting {kind} on {path}"))
}

fn bind(source: &Path, target: &Path) -> Result<()> {
    job::make_mount_point(target, source)?;
    mount(
        Some(source),
        target,
        None::<&str>,
        MsFlags::MS_BIND,
        None::<&str>,
    )
    .with_context(|| format!("mounting {}", target.display()))
}

/// Runs the script, ends whatever it left running, and returns its status as a shell would.
fn run_script(plan: &Plan) -> Result<i32> {
    // A script that spins stops virtual time, and is never preempted by its equals. So the copiers
    // outrank it, and what it printed before the hang still reaches the host.
    set_scheduler(libc::SCHED_FIFO, 1)?;
    let mut bash = Command::new("/usr/bin/bash");
    // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
    unsafe { bash.pre_exec(|| set_scheduler(libc::SCHED_OTHER, 0)) };
    // Pipes, because `echo >/dev/stderr` would truncate a file.
    let mut script = bash
        .args(&plan.bash_args)
        .current_dir(&plan.directory)
        .env_clear()
        .envs(plan.environment.iter().cloned())
        .stdin(File::open("/dev/null")?)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .context("cannot start bash")?;
    let copiers = [
        start_copying(script.stdout.take(), job::STDOUT)?,
        start_copying(script.stderr.take(), job::STDERR)?,
    ];

    let pid = Pid::from_raw(script.id() as i32);
    let status = loop {
        match wait()? {
            WaitStatus::Exited(ended, status) if ended == pid => break status,
            WaitStatus::Signaled(ended, signal, _) if ended == pid => break 128 + signal as i32,
            _orphan => {}
        }
    };
    // This fails only if there is nothing left to kill.
    let _ = kill(Pid::from_raw(-1), Signal::SIGKILL);
    while wait().is_ok() {}
    for copier in copiers {
        let copied = copier.join().ok().context("the output's copier panicked")?;
        copied.context("cannot pass the script's output to the host. Is its disk full?")?;
    }
    Ok(status)
}

/// Applies to the calling thread, and to those that it starts.
fn set_scheduler(policy: libc::c_int, sched_priority: libc::c_int) -> std::io::Result<()> {
    // SAFETY: the call only reads the parameter, which outlives it.
    let result =
        unsafe { libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority }) };
    Ok(Errno::result(result).map(drop)?)
}

fn start_copying(
    pipe: Option<impl Read + Send + 'static>,
    name: &str,
) -> Result<JoinHandle<std::io::Result<()>>> {
    let mut pipe = pipe.context("the script has no pipe")?;
    let mut file = File::create(mounted(name))?;
    // Not `io::copy`, whose `splice` keeps the pipe locked while it waits for the host.
    Ok(thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        loop {
            match pipe.read(&mut buffer)? {
                0 => return Ok(()),
                length => file.write_all(&buffer[..length])?,
            }
        }
    }))
}

/// Unlike `dmesg`, `/dev/kmsg` still has what the script has cleared.
fn save_kernel_log() -> Result<()> {
    let kmsg = File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/kmsg")?;
    let mut log = String::new();
    for record in BufReader::new(kmsg).lines() {
        let record = match record {
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            other => other?,
        };
        // "priority,sequence,time,flags;text", where the kernel's own priorities are its levels.
        if let Some((header, text)) = record.split_once(';') {
            if matches!(header.split(',').next(), Some("0" | "1" | "2" | "3" | "4")) {
                log.extend([&text.replace("\\x0a", "\n"), "\n"]);
            }
        }
    }
    Ok(fs::write(mounted(job::KERNEL_LOG), log)?)
}

/// Has the kernel report each object whose poison or red zone was written to.
fn validate_slabs() -> Result<()> {
    for cache in fs::read_dir("/sys/kernel/slab")? {
        let cache = cache?;
        if cache
            .file_name()
            .as_encoded_bytes()
            .starts_with(b"kmalloc-")
        {
            fs::write(cache.path().join("validate"), "1")?;
        }
    }
    Ok(())
}

/// Returns kmemleak's report.
fn scan_for_leaks() -> Result<String> {
    // kmemleak reports an object once it is five seconds old and unchanged between two scans.
    for _ in 0..2 {
        sleep(Duration::from_secs(6));
        fs::write(KMEMLEAK, "scan").context("kmemleak is not running")?;
    }
    Ok(String::from_utf8_lossy(&fs::read(KMEMLEAK)?).into_owned())
}
