//! Reads the memory limit that a container or a service manager sets through Linux control groups
//! (cgroups), version 1 or 2.
//!
//! `/proc/self/cgroup` names the process's group, and `/proc/self/mountinfo` says where the groups
//! appear as directories. A limit on any ancestor applies too, so the lowest one counts. `machine`
//! combines it with the other limits on memory.

use std::path::{Component, Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
enum Version {
    V1,
    V2,
}

/// A mount point at which a subtree of a cgroup hierarchy is visible.
struct Mount<'a> {
    /// The group at the top of the subtree. A container often sees only its own group.
    group: &'a str,
    /// The path of the mount point.
    directory: &'a str,
}

/// Returns the lowest memory limit, in bytes, of the process's own group and its ancestors, or
/// `None` if none is found. `root` is the directory that holds `proc` and `sys`.
pub fn memory_limit(root: &Path) -> Option<usize> {
    let groups = read(&root.join("proc/self/cgroup"));
    let mounts = read(&root.join("proc/self/mountinfo"));
    let limits = [Version::V1, Version::V2].map(|version| {
        let group = groups.lines().find_map(|line| version.own_group(line)).unwrap_or("/");
        let listed = mounts.lines().filter_map(|line| version.mount(line));
        let directories =
            listed.chain([version.usual_mount()]).flat_map(|it| it.directories(root, group));
        directories.filter_map(|directory| version.limit_in(&directory)).min()
    });
    limits.into_iter().flatten().min()
}

/// Reads a file. One that is missing or unreadable counts as empty, and so sets no limit.
fn read(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

/// Returns whether a comma-separated list includes the `memory` controller.
fn has_memory_controller(list: &str) -> bool {
    list.split(',').any(|controller| controller == "memory")
}

impl Version {
    /// Parses a line of `/proc/self/cgroup`, which is `number:controllers:group`. Returns the group
    /// if the line describes the hierarchy that controls memory in this version.
    fn own_group(self, line: &str) -> Option<&str> {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_this_version = match self {
            Self::V1 => has_memory_controller(controllers),
            Self::V2 => controllers.is_empty(),
        };
        is_this_version.then_some(group)
    }

    /// Parses a line of `/proc/self/mountinfo`, and returns the mount if it is of the hierarchy
    /// that controls memory in this version. The fourth and fifth fields are the group and the
    /// directory. After a dash come the type of file system, its source and its options.
    fn mount(self, line: &str) -> Option<Mount<'_>> {
        let (mount_fields, file_system) = line.split_once(" - ")?;
        let is_this_version = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup", _, options, ..] => self == Self::V1 && has_memory_controller(options),
            ["cgroup2", ..] => self == Self::V2,
            _ => false,
        };
        let mut fields = mount_fields.split(' ').skip(3);
        is_this_version.then_some(Mount { group: fields.next()?, directory: fields.next()? })
    }

    /// Returns the conventional mount point, which is tried in addition to the listed ones.
    fn usual_mount(self) -> Mount<'static> {
        let directory = match self {
            Self::V1 => "/sys/fs/cgroup/memory",
            Self::V2 => "/sys/fs/cgroup",
        };
        Mount { group: "/", directory }
    }

    /// Returns the lowest limit, in bytes, that the files in one group's directory state.
    fn limit_in(self, directory: &Path) -> Option<usize> {
        let number_in = |name: &str| read(&directory.join(name)).trim().parse().ok();
        let limits: [Option<usize>; 2] = match self {
            Self::V1 => {
                // This line also covers groups above the mount, whose own files cannot be seen.
                let statistics = read(&directory.join("memory.stat"));
                let inherited = statistics
                    .lines()
                    .find_map(|line| line.strip_prefix("hierarchical_memory_limit ")?.parse().ok());
                [number_in("memory.limit_in_bytes"), inherited]
            }
            // Above `memory.high` the kernel throttles the process, which stalls every client.
            Self::V2 => [number_in("memory.max"), number_in("memory.high")],
        };
        limits.into_iter().flatten().min()
    }
}

impl Mount<'_> {
    /// Returns the directories of `group` and of its ancestors, as far as this mount shows them.
    fn directories(&self, root: &Path, group: &str) -> Vec<PathBuf> {
        // mountinfo writes a space and a backslash in octal. systemd's names can hold backslashes.
        let unescaped = |path: &str| path.replace("\\040", " ").replace("\\134", "\\");
        let top = root.join(unescaped(self.directory).trim_start_matches('/'));
        match Path::new(group).strip_prefix(unescaped(self.group)) {
            Ok(below) if !below.components().any(|part| part == Component::ParentDir) => {
                below.ancestors().map(|group| top.join(group)).collect()
            }
            _ => Vec::new(),
        }
    }
}
