//! Tests of what is particular to `io-threads`. With `SETD_IO_THREADS` set, all other socket tests
//! use I/O threads too.

mod support;

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use support::server::{Server, Wire};
use support::{Ask, pipeline, request, wait_for, wait_for_info};

const THREADS: &str = "--io-threads 3";

/// Returns, for each I/O thread, how often it has gone to sleep and its CPU time in nanoseconds.
#[cfg(target_os = "linux")]
fn io_threads(server: &Server) -> Vec<(u64, u64)> {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", server.process.id())).unwrap();
    let mut threads = Vec::new();
    for task in tasks.flatten() {
        let read = |file| std::fs::read_to_string(task.path().join(file)).unwrap_or_default();
        if read("comm").starts_with("io-") {
            let status = read("status");
            let sleeps = status.lines().find_map(|it| it.strip_prefix("voluntary_ctxt_switches:"));
            let time = read("schedstat").split(' ').next().unwrap().parse().unwrap_or(0);
            threads.push((sleeps.unwrap().trim().parse().unwrap(), time));
        }
    }
    threads
}

#[test]
#[cfg(target_os = "linux")]
fn threads_follow_the_setting_and_sleep_while_idle() {
    let server = Server::start("--io-threads 1");
    let mut first = server.connect();
    assert_eq!((first.info("io_threads_active"), io_threads(&server).len()), ("0".into(), 0));
    first.expect("CONFIG SET io-threads 0 => -ERR CONFIG SET failed...\nCONFIG SET io-threads 3");
    let mut later: Vec<_> = (0..6).map(|_| server.connect()).collect();
    for client in &mut later {
        client.expect("PING => PONG");
    }
    assert_eq!((first.info("io_threads_active"), io_threads(&server).len()), ("1".into(), 2));

    wait_for("the threads to lie still", || {
        let before = io_threads(&server);
        std::thread::sleep(Duration::from_millis(300));
        before == io_threads(&server)
    });

    first.expect("CONFIG SET io-threads 1");
    let before = io_threads(&server);
    server.connect().expect("SADD set member => 1");
    assert_eq!(io_threads(&server), before);
    later[0].expect("SCARD set => 1");
}

#[test]
fn each_of_many_clients_gets_its_own_replies_in_order() {
    let server = Server::start(THREADS);
    std::thread::scope(|scope| {
        for number in 0..20 {
            let mut wire = server.connect();
            scope.spawn(move || {
                for (round, depth) in [1, 1, 7, 300, 1, 2000, 1].into_iter().enumerate() {
                    let text = |at: usize| format!("{number}:{round}:{at}:{}", "x".repeat(at % 90));
                    let bytes = pipeline((0..depth).map(|at| format!("ECHO {}", text(at))));
                    // A read then begins inside a request, where the I/O thread's preparsing is of
                    // no use.
                    for chunk in bytes.chunks(997 + number) {
                        wire.send(chunk);
                    }
                    for at in 0..depth {
                        assert_eq!(wire.reply().unwrap(), text(at));
                    }
                }
            });
        }
    });
}

#[test]
fn requests_inside_an_argument_stay_text() {
    let server = Server::start(THREADS);
    let mut wire = server.connect();
    let inner = request("SADD smuggled 1");
    wire.send(format!("*2\r\n$4\r\nECHO\r\n${}\r\n", inner.len()));
    let mut other = server.connect();
    wait_for("the first part", || other.ask("CLIENT LIST").contains(" qbuf=19 "));
    wire.send([&inner[..], b"\r\n"].concat());
    assert_eq!(wire.reply().unwrap().as_bytes(), inner);
    wire.expect("EXISTS smuggled => 0");
}

#[test]
fn parsed_requests_meet_the_limits_of_their_moment() {
    let server = Server::start(&format!("{THREADS} --requirepass secret"));
    let eleven = "SADD set 1 2 3 4 5 6 7 8 9";
    server
        .connect()
        .expect(&format!("{eleven} => -ERR Protocol error: unauthenticated multibulk..."));
    let long = format!("AUTH {}", "x".repeat(20_000));
    server.connect().expect(&format!("{long} => -ERR Protocol error: unauthenticated bulk..."));

    let mut wire = server.connect();
    wire.send(
        [pipeline(["AUTH secret", eleven]), b"PING\r\n".into(), request("SCARD set")].concat(),
    );
    assert_eq!([(); 4].map(|()| wire.reply().unwrap()), ["OK", "9", "PONG", "9"]);
}

#[test]
fn a_slow_reader_gets_all_its_replies_before_the_connection_ends() {
    let server = Server::start(THREADS);
    let member = "m".repeat(100_000);
    server.connect().expect(&format!("SADD set {member}"));
    let reply_len = "*1\r\n$100000\r\n\r\n".len() + member.len();
    // One of these counts leaves the last replies with the I/O thread, however much the kernel
    // buffers.
    std::thread::scope(|scope| {
        for count in (1..80).step_by(2) {
            let mut wire = server.connect();
            scope.spawn(move || {
                wire.send(pipeline(vec!["SMEMBERS set"; count]));
                wire.0.get_ref().shutdown(Shutdown::Write).unwrap();
                // The sleep lasts longer than a closing connection lingers.
                std::thread::sleep(Duration::from_millis(1500));
                assert_eq!(wire.0.read_to_end(&mut Vec::new()).unwrap(), count * reply_len);
            });
        }
    });
}

#[test]
fn what_the_threads_hold_for_stalled_readers_does_not_count_as_data() {
    let server = Server::start(THREADS);
    let mut control = server.connect();
    control.expect(&format!("SADD set {}", "m".repeat(100_000)));
    let data = |control: &mut Wire| {
        let info = control.ask("INFO memory");
        let field = |name| -> usize {
            info.lines().find_map(|line| line.strip_prefix(name)).unwrap().parse().unwrap()
        };
        (
            field("used_memory:").saturating_sub(field("mem_not_counted_for_evict:")),
            field("used_memory:"),
        )
    };
    let (before, _) = data(&mut control);
    let mut stalled: Vec<_> = (0..40).map(|_| server.connect()).collect();
    for wire in &mut stalled {
        wire.send(pipeline(vec!["SMEMBERS set"; 200]));
    }
    wait_for("the output to be counted apart", || {
        std::thread::sleep(Duration::from_millis(100));
        let (now, used) = data(&mut control);
        used > 40 << 20 && now < before + (1 << 20)
    });
    drop(stalled);
    wait_for_info(&mut control, "connected_clients", "1");
}

#[test]
fn a_unix_socket_gets_messages_and_can_be_killed() {
    let server = Server::start(&format!("{THREADS} --unixsocket setd.sock"));
    let mut stream = UnixStream::connect(server.path("setd.sock")).unwrap();
    stream.set_read_timeout(Some(support::TIMEOUT)).unwrap();
    stream.write_all(&request("SUBSCRIBE news")).unwrap();
    let mut subscriber = Wire(std::io::BufReader::new(stream));
    assert_eq!(subscriber.reply().unwrap(), "[subscribe news 1]");
    let mut control = server.connect();
    control.expect("PUBLISH news hello => 1");
    assert_eq!(subscriber.reply().unwrap(), "[message news hello]");
    control.expect("CLIENT KILL TYPE pubsub => 1");
    assert_eq!(subscriber.reply(), None);
}

#[test]
fn bytes_between_the_threads_evict_no_key() {
    let server = Server::start(&format!("{THREADS} --maxmemory-policy allkeys-random"));
    let mut control = server.connect();
    control.expect("CONFIG SET maxmemory-clients 0\nSADD kept 1");
    let mut readers: Vec<_> = (0..100).map(|_| server.connect()).collect();
    for reader in &mut readers {
        reader.expect("PING");
    }
    let limit = control.info_number("used_memory") + (1 << 20);
    control.expect(&format!("CONFIG SET maxmemory {limit}"));
    // The requests pile up while the script holds the executor, and the write comes first.
    let script = "EVAL 'local t = os.clock() while os.clock() - t < 0.3 do end' 0";
    control.send(pipeline([script, "SADD other 1"]));
    for reader in &mut readers {
        reader.send(pipeline(vec!["SCARD kept"; 2500]));
    }
    assert_eq!([(); 2].map(|()| control.reply().unwrap()), ["nil", "1"]);
    assert_eq!(control.info("evicted_keys"), "0");
}
