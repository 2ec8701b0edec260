//! Tests of the configuration: files, flags, the environment, and CONFIG GET, SET and REWRITE.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::{
    Config, ConfigError, EventClasses, EvictionPolicy, LoadedConfig, PrimaryAddress,
    directive_summary, is_secret,
};

const EXAMPLE: &str = include_str!("../../redis.conf.example");
const MANUAL: &str = include_str!("../../docs/configuration.md");

fn load(arguments: &[&str], environment: &[(&str, &str)]) -> Result<LoadedConfig, ConfigError> {
    let arguments: Vec<_> = arguments.iter().map(OsString::from).collect();
    Config::load(&arguments, |name| Some(environment.iter().find(|it| it.0 == name)?.1.into()))
}

/// A temporary directory that holds `main.conf`.
struct Files(TempDir);

impl Files {
    fn new(main: impl AsRef<[u8]>) -> Self {
        Self(TempDir::new().unwrap()).with("main.conf", main)
    }

    fn with(self, name: &str, text: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), text).unwrap();
        self
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    fn load(
        &self,
        flags: &[&str],
        environment: &[(&str, &str)],
    ) -> Result<LoadedConfig, ConfigError> {
        load(&[&[&self.path("main.conf")[..]], flags].concat(), environment)
    }

    fn config(&self) -> Config {
        self.load(&[], &[]).unwrap().config
    }

    fn error(&self) -> String {
        self.load(&[], &[]).unwrap_err().to_string()
    }

    fn text(&self) -> String {
        fs::read_to_string(self.path("main.conf")).unwrap()
    }
}

fn get(config: &Config, name: &str) -> String {
    String::from_utf8(config.get(&[name.as_bytes()]).remove(0).1).unwrap()
}

fn set(config: &Config, pairs: &[&str]) -> Result<Config, String> {
    let pairs: Vec<_> = pairs.iter().map(|word| word.as_bytes()).collect();
    config.with_changes(&pairs).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

#[test]
fn the_example_gives_every_directive_at_its_default() {
    let loaded = Files::new(EXAMPLE).load(&[], &[]).unwrap();
    assert_eq!(Config { file: None, ..loaded.config }, Config::default());
    assert!(loaded.ignored.is_empty());
    let summary = directive_summary();
    for flag in summary.lines() {
        let name = flag.trim_start_matches([' ', '-']).split(' ').next().unwrap();
        assert_contains(EXAMPLE, &format!("\n{name} "));
    }
    let flags: Vec<_> = summary.lines().map(str::trim).collect();
    let expected = Config { has_replicaof_flag: true, ..Config::default() };
    assert_eq!(load(&flags, &[]).unwrap().config, expected);
}

#[test]
fn the_example_marks_what_cannot_be_set() {
    for paragraph in EXAMPLE.split("\n\n").skip(1) {
        for line in paragraph.lines().filter(|line| !line.starts_with('#')) {
            let (name, value) = line.split_once(' ').unwrap();
            let is_fixed = set(&Config::default(), &[name, value.trim_matches('"')]).is_err();
            assert_eq!(is_fixed, paragraph.contains("Start only") || name == "replicaof", "{name}");
        }
    }
}

#[test]
fn a_file_takes_quotes_units_aliases_and_any_case() {
    let config = Files::new(
        "  # it's a comment\nPORT 1\n\tport\t7000 \nrequirepass \"a b\\x00#\"\nmaxmemory 2GB\n\
         repl-backlog-size 3m\nMaxmemory-Policy AllKeys-LRU\nslaveof db.example 6379\n\
         bind localhost 127.0.0.1 * -::*\nunixsocketperm 0770\ntls-protocols \"TLSv1.1 TLSv1.3\"\n\
         client-output-buffer-limit pubsub 1kb 2 3\nclient-output-buffer-limit slave 4 5 6",
    )
    .config();
    assert_eq!((config.port, config.unixsocketperm), (7000, 0o770));
    assert_eq!(config.requirepass, b"a b\0#");
    assert_eq!((config.maxmemory, config.repl_backlog_size), (2 << 30, 3_000_000));
    assert_eq!(config.maxmemory_policy, EvictionPolicy::AllKeysLru);
    assert_eq!(config.replicaof, Some(PrimaryAddress { host: "db.example".into(), port: 6379 }));
    assert_eq!(get(&config, "bind"), "127.0.0.1 0.0.0.0 -::");
    assert_eq!(get(&config, "tls-protocols"), "TLSv1.3");
    assert_eq!(get(&config, "client-output*"), "normal 0 0 0 slave 4 5 6 pubsub 1024 2 3");
}

#[test]
fn every_encoding_reads_the_same() {
    let text = "# café\nport 7000\ndbfilename é.rdb\n";
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let mut forms: Vec<Vec<u8>> = vec![
        text.replace('\n', "\r").into(),
        text.replace("port", "\u{feff}port").into(),
        [b"# caf\xe9", &text.as_bytes()[7..]].concat(),
    ];
    for text in [text, &marked] {
        forms.push(text.into());
        forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for form in forms {
        let config = Files::new(&form).config();
        assert_eq!((config.port, &config.dbfilename[..]), (7000, "é.rdb"), "{form:?}");
    }
}

#[test]
fn flags_beat_the_file() {
    let files = Files::new("port 1\nsave 1 2\nsave 3 4\n");
    for (flags, name, value) in [
        (&[][..], "save", "1 2 3 4"),
        (&["--save", "5", "6", "--save", "7 8"], "save", "5 6 7 8"),
        (&["--save", ""], "save", ""),
        (&["--save", "--port", "2"], "save", ""),
        (&["--port", "2", "--PORT=3"], "port", "3"),
        (&["--port 4"], "port", "4"),
        (&["--replicaof", "::1 5"], "replicaof", "::1 5"),
        (&["--slowlog-log-slower-than", "-1"], "slowlog-log-slower-than", "-1"),
        (&["--requirepass", "--a \"b"], "requirepass", "--a \"b"),
        (&["--requirepass=a=b c"], "requirepass", "a=b c"),
        (&["--daemonize", "--requirepass", "x"], "requirepass", "x"),
    ] {
        assert_eq!(get(&files.load(flags, &[]).unwrap().config, name), value, "{flags:?}");
    }
    assert_contains(&files.load(&["7000"], &[]).unwrap_err().to_string(), "argument 2 is no flag");
}

#[test]
fn includes_are_read_in_place_and_in_order() {
    let files = Files::new("port 1\ntimeout 1\ninclude *.part\ninclude *.none\nmaxclients 1\n")
        .with("b.part", "port 3\nmaxclients 3")
        .with("a.part", "port 2\ntimeout 2")
        .with(".hidden.part", "nonsense");
    let config = files.config();
    assert_eq!((config.port, config.timeout, config.maxclients), (3, 2, 1));
    assert_contains(&files.with("c.part", "\nport x").error(), "c.part, line 2: bad value");
}

#[test]
fn mistakes_are_named_with_their_line() {
    for (line, message) in [
        ("maxmemroy 1", "unknown directive \"maxmemroy\"; the nearest is \"maxmemory\""),
        ("port 65536", "bad value \"65536\" for \"port\": argument must be between 0 and 65535"),
        ("port", "\"port\" needs a value"),
        ("bind", "\"bind\" needs a value"),
        ("dir a b", "\"dir\" takes one value, not 2"),
        ("port=1", "\"port\" must be followed by a plain space"),
        ("port 1 # one", "a comment must have a line of its own"),
        ("dir \"a", "unbalanced quotes"),
        ("maxmemory 99999999999gb", "must be between"),
        ("databases 65537", "between 1 and 65536"),
        ("dbfilename ../a", "not a path"),
        ("bind 10.1", "must be an IP address, a host name"),
        ("bind 0", "must be an IP address, a host name"),
        ("bind db.example:6380", "must be an IP address, a host name"),
        ("tls-protocols TLSv1.1", "TLSv1.2, TLSv1.3 or both"),
        ("maxmemory-policy lru", "must be one of the following: volatile-lru, volatile-lfu"),
        ("user", "\"user\" needs a value"),
        ("rename-command KEYS", "takes a command, and its new name"),
        ("include missing.conf", "cannot include"),
        ("include main.conf", "does a file include itself?"),
        ("include .", "not a regular file"),
    ] {
        let error = Files::new(format!("# first\r\n{line}\r\n")).error();
        assert_contains(&error, "main.conf, line 2: ");
        assert_contains(&error, message);
    }
    assert_contains(&Files::new(b"REDIS0010\xff\0\0").error(), "not text");
    assert_contains(&Files::new(vec![b'#'; 5 << 20]).error(), "larger than 4 MB");
}

#[test]
fn errors_never_show_a_password() {
    for line in [
        "requirepass hunter2 hunter2",
        "requirepass \"hunter2",
        "requirepass=hunter2",
        "requirepass\"hunter2\"",
        "requirepass\u{a0}hunter2",
        "requirpass hunter2",
        "hunter2",
        "rename-command CONFIG hunter2 hunter2",
        "tls-key-file-pass hunter2",
        "replicaof redis://:hunter2@db.example",
    ] {
        let error = Files::new(line).load(&[], &[]).unwrap_err();
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
    }
    for name in ["RequirePass", "masterauth", "primaryauth", "masteruser", "tls-key-file-pass"] {
        assert!(is_secret(name.as_bytes()), "{name}");
    }
    assert!(!is_secret(b"port"));
}

#[test]
fn unsupported_directives_do_what_the_manual_says() {
    let (refused, ignored) = MANUAL.split_once("### Ignored").unwrap();
    let names = ignored.split("```").nth(1).unwrap().split_whitespace().skip(1);
    let mut names: Vec<_> = names.map(|name| name.replace('*', "x")).collect();
    names.sort();
    let text: String = names.iter().map(|name| format!("{name} 1 2\n{name} 3\n")).collect();
    assert_eq!(Files::new(text).load(&[], &[]).unwrap().ignored, names);
    for name in &names {
        assert_eq!(set(&Config::default(), &[name, "1"]), Ok(Config::default()));
    }
    let writable = Files::new("slave-read-only no").load(&[], &[]).unwrap();
    assert_eq!(writable.ignored, ["replica-read-only no"]);

    let table = refused.split_once("### Refused").unwrap().1;
    let rows: Vec<_> = table.lines().filter(|line| line.starts_with("| `")).collect();
    assert!(rows.len() > 4);
    for row in rows {
        let cells: Vec<_> = row.split('|').map(|cell| cell.trim().replace('`', "")).collect();
        for name in cells[1].split(", ") {
            assert_contains(&Files::new(format!("{name} yes")).error(), "is not supported");
            let harmless = Files::new(format!("{name} {}", cells[3])).load(&[], &[]);
            assert_eq!(harmless.is_ok(), !cells[3].is_empty(), "{name}");
        }
    }
}

#[test]
fn the_environments_password_lies_between_file_and_flags() {
    let files = Files::new("requirepass file").with("secret", "s 1\r\n").with("empty", "\n");
    let (secret, empty, missing) = (files.path("secret"), files.path("empty"), files.path("none"));
    let password = |flags, environment| files.load(flags, environment).unwrap().config.requirepass;
    assert_eq!(password(&[], &[("SETD_PASSWORD", "env")]), b"env");
    assert_eq!(password(&["--requirepass", "flag"], &[("SETD_PASSWORD", "env")]), b"flag");
    let from_file = [("SETD_PASSWORD_FILE", &secret[..])];
    assert_eq!(password(&[], &from_file), b"s 1");
    for (environment, message) in [
        (&[("SETD_PASSWORD", "")][..], "SETD_PASSWORD: the password is empty"),
        (&[("SETD_PASSWORD_FILE", &empty)], "SETD_PASSWORD_FILE: the password is empty"),
        (&[("SETD_PASSWORD_FILE", &missing)], "SETD_PASSWORD_FILE: cannot read"),
        (&[("SETD_PASSWORD", "a"), from_file[0]], "use only one"),
    ] {
        assert_contains(&files.load(&[], environment).unwrap_err().to_string(), message);
    }
}

#[test]
fn get_matches_names_and_aliases_once() {
    let config = Config::default();
    assert_eq!(
        config.get(&[b"*-PRIORITY", b"slave-prio*", b"hz"]),
        [("replica-priority", b"100".to_vec()), ("slave-priority", b"100".to_vec())]
    );
    assert_eq!(get(&config, "proto-max-bulk-len"), "536870912");
    assert_eq!(get(&config, "dir"), std::env::current_dir().unwrap().to_str().unwrap());
}

#[test]
fn set_replaces_values_and_event_letters_read_back() {
    let config = set(&Config::default(), &["SAVE", "1 2", "lua-time-limit", "7"]).unwrap();
    assert_eq!((&get(&config, "save")[..], config.busy_reply_threshold), ("1 2", 7));
    for (given, shown) in [("KEA", "AKE"), ("gnmEK", "gnKEm"), ("dtexzhsl$gn", "An"), ("", "")] {
        let config = set(&config, &["notify-keyspace-events", given]).unwrap();
        assert_eq!(get(&config, "notify-keyspace-events"), shown);
    }
    let classes = set(&config, &["notify-keyspace-events", "Ks"]).unwrap().notify_keyspace_events;
    assert_eq!(classes, EventClasses::KEYSPACE | EventClasses::SET);
}

#[test]
fn set_fails_in_rediss_words() {
    let error = |pairs: &[&str]| set(&Config::default(), pairs).unwrap_err();
    let long = "x".repeat(70_000);
    for (pairs, name, reason) in [
        (&["TIMEOUT", "x"][..], "timeout", "argument couldn't be parsed into an integer"),
        (&["timeout", "-1"], "timeout", "argument must be between 0 and 2147483647 inclusive"),
        (&["timeout", "1", "TIMEOUT", "2"], "TIMEOUT", "duplicate parameter"),
        (&["timeout", "x", "Databases", "2"], "Databases", "can't set immutable config"),
        (&["tls-port", "1"], "tls-port", "can't set immutable config"),
        (&["dir", "a"], "dir", "can't set protected config"),
        (&["maxmemory", "-1"], "maxmemory", "argument must be a memory value"),
        (&["appendonly", "x"], "appendonly", "argument must be 'yes' or 'no'"),
        (&["save", "0 1"], "save", "Invalid save parameters"),
        (&["replica-read-only", "no"], "replica-read-only", "setd supports only 'yes'"),
        (&["masterauth", &long], "masterauth", "argument must be at most 65536 bytes long"),
    ] {
        let text = format!("CONFIG SET failed (possibly related to argument '{name}') - {reason}");
        assert_eq!(error(pairs), text);
    }
    assert_eq!(error(&["timeout", "1", "x"]), "syntax error");
    assert_eq!(
        error(&["a\r\n", "1"]),
        "Unknown option or number of arguments for CONFIG SET - 'a\\r\\n'"
    );
}

#[test]
fn rewrite_edits_only_what_changed() {
    let files = Files::new("# mine\r\nHZ 10\r\ntimeout 1\r\nmaxmemory  1G\r\ntimeout 2\r\n# end");
    let (main, target) = (files.path("main.conf"), files.path("target.conf"));
    fs::rename(&main, &target).unwrap();
    symlink(&target, &main).unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    let config = set(&files.config(), &["timeout", "3", "masterauth", "a\nport 1"]).unwrap();
    for _ in 0..2 {
        config.rewrite().unwrap();
        assert_eq!(
            files.text(),
            "# mine\r\nHZ 10\r\ntimeout 3\r\nmaxmemory  1G\r\n# end\r\nmasterauth \"a\\nport 1\"\r\n"
        );
    }
    assert_eq!(files.config(), config);
    assert!(fs::symlink_metadata(&main).unwrap().is_symlink());
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(fs::read_dir(files.0.path()).unwrap().count(), 2);
}

#[test]
fn rewrite_overrides_includes() {
    let part = "timeout 5\nsave 9 9\nreplicaof a 1\nrequirepass x\n";
    let files = Files::new("timeout 1\ninclude part\nsave 1 1\n").with("part", part);
    let mut config = files.load(&["--port", "1"], &[]).unwrap().config;
    config = set(&config, &["timeout", "0", "save", "2 2", "requirepass", ""]).unwrap();
    config.replicaof = None;
    config.rewrite().unwrap();
    assert_eq!(files.config(), config);
    assert_eq!(fs::read_to_string(files.path("part")).unwrap(), part);
}

#[test]
fn rewrite_keeps_the_environments_password_out() {
    let files = Files::new("requirepass file\n");
    let config = files.load(&[], &[("SETD_PASSWORD", "env")]).unwrap().config;
    set(&config, &["timeout", "1"]).unwrap().rewrite().unwrap();
    assert_eq!(files.text(), "requirepass file\ntimeout 1\n");
    set(&config, &["requirepass", "new"]).unwrap().rewrite().unwrap();
    assert_eq!(files.text(), "requirepass new\ntimeout 0\n");
}

#[test]
fn rewrite_never_leaves_a_file_that_cannot_be_read() {
    let error = Config::default().rewrite().unwrap_err();
    assert_eq!(error.to_string(), "The server is running without a config file");
    let files = Files::new("port 1\n");
    let config = files.config();
    let replicaof = Some(PrimaryAddress { host: "a\nport".into(), port: 1 });
    assert!(Config { replicaof, ..config.clone() }.rewrite().is_err());
    assert_eq!(files.text(), "port 1\n");

    let files = files.with("main.conf", "prot 1\n");
    assert_contains(&config.rewrite().unwrap_err().to_string(), "line 1");
    fs::remove_file(files.path("main.conf")).unwrap();
    config.rewrite().unwrap();
    assert_eq!(files.config(), config);
}

#[test]
fn random_lines_are_refused_or_survive_a_rewrite() {
    let mut random = StdRng::seed_from_u64(1);
    let names: Vec<_> = Config::default().get(&[b"*"]).into_iter().map(|it| it.0).collect();
    let values: Vec<_> =
        "0|7|-1|2048|3mb|9223372036854775807|yes|no|\"\"|'a b'|\"\\xff\\n\"|#|\"|é|::1|*|KEAn|\
         always|volatile-ttl|TLSv1.2|5 6|pubsub 1 2 3"
            .split('|')
            .collect();
    let files = Files::new(EXAMPLE);
    for _ in 0..20 {
        let mut flags = vec![];
        for _ in 0..150 {
            let name = names[random.random_range(..names.len())];
            let flag = format!("--{name} {}", values[random.random_range(..values.len())]);
            flags.extend(load(&[&flag], &[]).is_ok_and(|it| it.skipped.is_empty()).then_some(flag));
        }
        assert!(flags.len() > 10);
        let flags: Vec<_> = flags.iter().map(String::as_str).collect();
        let config = files.load(&flags, &[]).unwrap().config;
        config.rewrite().unwrap();
        assert_eq!(files.config(), Config { has_replicaof_flag: false, ..config });
    }
}

#[test]
fn a_bad_value_of_a_directive_that_was_once_ignored_only_warns() {
    let files =
        Files::new("supervised yes\ncluster-announce-ip ${POD_IP}\nlfu-log-factor 1 # low\n");
    let LoadedConfig { config, skipped, .. } = files.load(&[], &[]).unwrap();
    assert_eq!((config.cluster_announce_ip, config.lfu_log_factor), (None, 10));
    assert_eq!(skipped.len(), 3);
    let error = files.load(&["--cluster-enabled", "yes"], &[]).unwrap_err().to_string();
    assert!(error.contains("line 2") && error.contains("cluster-announce-ip"), "{error}");
}

#[test]
fn a_bad_option_for_a_signal_only_warns() {
    let files =
        Files::new("shutdown-on-sigterm nosave later\nshutdown-on-sigint \"now save failover\"\n");
    let LoadedConfig { config, skipped, .. } = files.load(&[], &[]).unwrap();
    assert_eq!(get(&config, "shutdown-on-sigterm"), "default");
    assert_eq!(get(&config, "shutdown-on-sigint"), "save now");
    assert_contains(&skipped[0].to_string(), "line 1: bad value");
}

#[test]
fn a_list_with_a_bad_word_is_left_out_as_a_whole() {
    let config = Files::new("latency-tracking-info-percentiles 10 x").config();
    assert_eq!(get(&config, "latency-tracking-info-percentiles"), "50 99 99.9");
}
