//! The memory limits that a container or a service manager sets through cgroups, version 1 or 2.

use std::path::{Component, Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
enum Version {
    V1,
    V2,
}

/// A place in the file system at which a part of a cgroup hierarchy can be seen.
struct Mount<'a> {
    /// The group at the top of that part. A container often sees only its own.
    group: &'a str,
    folder: &'a str,
}

/// The lowest limit on the process's own group and those above it. `root` holds `proc` and `sys`.
pub fn memory_limit(root: &Path) -> Option<usize> {
    let groups = read(&root.join("proc/self/cgroup"));
    let mounts = read(&root.join("proc/self/mountinfo"));
    let limits = [Version::V1, Version::V2].map(|version| {
        let group = groups.lines().find_map(|line| version.own_group(line)).unwrap_or("/");
        let listed = mounts.lines().filter_map(|line| version.mount(line));
        let folders = listed.chain([version.usual_mount()]).flat_map(|it| it.folders(root, group));
        folders.filter_map(|folder| version.limit_in(&folder)).min()
    });
    limits.into_iter().flatten().min()
}

/// A file that is missing or unreadable counts as empty, and so sets no limit.
fn read(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

fn names_memory(list: &str) -> bool {
    list.split(',').any(|controller| controller == "memory")
}

impl Version {
    /// Takes a line of `/proc/self/cgroup`, which is `number:controllers:group`.
    fn own_group(self, line: &str) -> Option<&str> {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_this_version = match self {
            Self::V1 => names_memory(controllers),
            Self::V2 => controllers.is_empty(),
        };
        is_this_version.then_some(group)
    }

    /// Takes a line of `/proc/self/mountinfo`. Its fourth and fifth fields are the group and the
    /// folder, and after a dash come the type of file system, its source and its options.
    fn mount(self, line: &str) -> Option<Mount<'_>> {
        let (place, file_system) = line.split_once(" - ")?;
        let is_this_version = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup", _, options, ..] => self == Self::V1 && names_memory(options),
            ["cgroup2", ..] => self == Self::V2,
            _ => false,
        };
        let mut fields = place.split(' ').skip(3);
        is_this_version.then_some(Mount { group: fields.next()?, folder: fields.next()? })
    }

    fn usual_mount(self) -> Mount<'static> {
        let folder = match self {
            Self::V1 => "/sys/fs/cgroup/memory",
            Self::V2 => "/sys/fs/cgroup",
        };
        Mount { group: "/", folder }
    }

    fn limit_in(self, folder: &Path) -> Option<usize> {
        let number_in = |name: &str| read(&folder.join(name)).trim().parse().ok();
        let limits: [Option<usize>; 2] = match self {
            Self::V1 => {
                // This line also covers groups above the mount, whose own files cannot be seen.
                let statistics = read(&folder.join("memory.stat"));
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
    /// The folders of `group` and of the groups above it, as far as this mount shows them.
    fn folders(&self, root: &Path, group: &str) -> Vec<PathBuf> {
        // mountinfo writes a space and a backslash in octal. systemd's names can hold backslashes.
        let unescaped = |path: &str| path.replace("\\040", " ").replace("\\134", "\\");
        let top = root.join(unescaped(self.folder).trim_start_matches('/'));
        match Path::new(group).strip_prefix(unescaped(self.group)) {
            Ok(below) if !below.components().any(|part| part == Component::ParentDir) => {
                below.ancestors().map(|group| top.join(group)).collect()
            }
            _ => Vec::new(),
        }
    }
}
