//! Tests that the machine's memory limit, from which `script-max-memory auto` is derived, is read
//! correctly from cgroups.

use tempfile::TempDir;

use super::machine;

const MB: usize = 1 << 20;

/// Returns the limit in MB that a file system with `files` gives, on a machine with 1,000 MB.
fn limit_with(files: &[(&str, &str)]) -> usize {
    let root = TempDir::new().unwrap();
    for (path, text) in [("proc/meminfo", "MemTotal:  1024000 kB\n")].iter().chain(files) {
        let path = root.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    machine::limit_under(root.path()).unwrap() / MB
}

#[test]
fn cgroup_v2_limits_count_on_the_own_group_and_above() {
    let own = ("proc/self/cgroup", "0::/a/b\n");
    assert_eq!(limit_with(&[]), 1000);
    assert_eq!(limit_with(&[own, ("sys/fs/cgroup/a/b/memory.max", "max\n")]), 1000);
    assert_eq!(limit_with(&[own, ("sys/fs/cgroup/a/c/memory.max", "104857600\n")]), 1000);
    for file in ["a/b/memory.max", "a/b/memory.high", "a/memory.high", "memory.max"] {
        let looser = ("sys/fs/cgroup/a/memory.max", "209715200\n");
        let path = format!("sys/fs/cgroup/{file}");
        assert_eq!(limit_with(&[own, looser, (&path, "104857600\n")]), 100, "{file}");
    }
}

#[test]
fn cgroup_v1_limits_count_on_the_own_group_and_above() {
    let own = ("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/a/b\n0::/\n");
    let unlimited = ("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
    for (file, text, expected) in [
        ("a/b/memory.limit_in_bytes", "104857600\n", 100),
        ("a/memory.limit_in_bytes", "104857600\n", 100),
        ("a/b/memory.stat", "cache 1\nhierarchical_memory_limit 104857600\n", 100),
        ("other/memory.limit_in_bytes", "104857600\n", 1000),
        ("a/b/memory.limit_in_bytes", "nonsense", 1000),
    ] {
        let path = format!("sys/fs/cgroup/memory/{file}");
        assert_eq!(limit_with(&[own, unlimited, (&path, text)]), expected, "{file}");
    }
}

#[test]
fn a_hierarchy_is_found_wherever_and_from_whichever_group_it_is_mounted() {
    let mounts = "30 20 0:25 /docker/1 /my\\040groups ro shared:9 - cgroup cgroup rw,memory\n\
                  31 20 0:26 / /unified rw - cgroup2 cgroup2 rw\n";
    for file in ["my groups/app/memory.limit_in_bytes", "unified/service/memory.high"] {
        let own = ("proc/self/cgroup", "4:memory:/docker/1/app\n0::/service\n");
        assert_eq!(limit_with(&[own, ("proc/self/mountinfo", mounts), (file, "52428800")]), 50);
    }
}
