//! Reads the source, and fails when an import points upward or closes a circle.
//!
//! The order of the layers is stated once, in the tables at the top of `src/lib.rs` and
//! `src/engine/mod.rs`: a folder may use only folders in later rows. The rules that a table cannot
//! state are the constants below. Unit tests are exempt.
//!
//! An *import* here is any path that starts with `crate::`, `super::` or `self::`, whether in a
//! `use` line, an expression or a macro. Comments and strings do not count.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The number of files and folders that `src/` may hold, so that it can be taken in at a glance.
const MAX_ENTRIES: usize = 16;
/// The files whose first comment has a table of layers.
const TABLES: [&str; 2] = ["lib.rs", "engine/mod.rs"];
/// A top-level folder, and the only other one that it may use.
const RESTRICTED: (&str, &str) = ("scripting", "formats");
/// Two modules of which neither may use the other.
const INDEPENDENT: [&str; 2] = ["engine::set::algebra", "engine::set::streaming"];
/// The modules whose files must not import each other in a circle.
const ACYCLIC: [&str; 2] = ["commands::dispatch", "scripting"];

/// The text of each Rust file, by its path relative to `src/`.
type Sources = BTreeMap<String, String>;
/// The segments of a path from the crate's root, without the leading `crate`.
type ItemPath = Vec<String>;

struct SourceFile<'a> {
    name: &'a str,
    module: ItemPath,
    imports: Vec<ItemPath>,
}

fn module_of(file: &str) -> ItemPath {
    let segments = file.trim_end_matches(".rs").split('/');
    segments.filter(|&segment| segment != "mod" && file != "lib.rs").map(str::to_owned).collect()
}

fn is_within(path: &[String], module: &str) -> bool {
    path.starts_with(&module.split("::").map(str::to_owned).collect::<Vec<_>>())
}

/// Removes a leading `::` from `tokens`, and returns whether there was one.
fn skip_separator(tokens: &mut &[TokenTree]) -> bool {
    let is_colon = |token: &TokenTree| matches!(token, TokenTree::Punct(p) if p.as_char() == ':');
    let found = tokens.len() >= 2 && tokens[..2].iter().all(is_colon);
    if found {
        *tokens = &tokens[2..];
    }
    found
}

/// Consumes one path from `tokens`, resolves it against `path`, and adds it to `imports`. A path
/// that ends in braces adds one import for each of their items.
fn read_path(tokens: &mut &[TokenTree], mut path: ItemPath, imports: &mut Vec<ItemPath>) {
    while let Some(token) = tokens.split_off_first() {
        if let TokenTree::Group(group) = token {
            let items: Vec<_> = group.stream().into_iter().collect();
            for mut item in items.split(|token| token.to_string() == ",") {
                if !item.is_empty() {
                    read_path(&mut item, path.clone(), imports);
                }
            }
            return;
        }
        match token.to_string().as_str() {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            name => path.push(name.to_owned()),
        }
        if !skip_separator(tokens) {
            break;
        }
    }
    imports.push(path);
}

/// Adds the imports in `code`, which belongs to `module`, to `imports`.
fn find_imports(code: TokenStream, module: &[String], imports: &mut Vec<ItemPath>) {
    let code: Vec<_> = code.into_iter().collect();
    let mut tokens = &code[..];
    while let [first, rest @ ..] = tokens {
        match (first, rest) {
            (TokenTree::Ident(word), _)
                if ["crate", "super", "self"].iter().any(|root| word == root)
                    && skip_separator(&mut { rest }) =>
            {
                read_path(&mut tokens, module.to_vec(), imports);
            }
            (TokenTree::Ident(word), [name, TokenTree::Group(body), rest @ ..])
                if word == "mod" =>
            {
                find_imports(body.stream(), &[module, &[name.to_string()]].concat(), imports);
                tokens = rest;
            }
            // The path in `pub(in crate::a)` is no import.
            (TokenTree::Ident(word), [TokenTree::Group(scope), rest @ ..])
                if word == "pub" && scope.delimiter() == Delimiter::Parenthesis =>
            {
                tokens = rest;
            }
            (TokenTree::Group(group), _) => {
                find_imports(group.stream(), module, imports);
                tokens = rest;
            }
            _ => tokens = rest,
        }
    }
}

/// Parses every file except the unit tests and their helpers.
fn parse(sources: &Sources) -> Vec<SourceFile<'_>> {
    let mut files = Vec::new();
    for (name, text) in sources {
        let module = module_of(name);
        if !module.iter().any(|segment| segment == "tests" || segment == "test_support") {
            let mut imports = Vec::new();
            find_imports(text.parse().expect(name), &module, &mut imports);
            files.push(SourceFile { name, module, imports });
        }
    }
    files
}

/// Returns the row of each folder that the table in `text` names in its first column.
fn rows_of_table(text: &str) -> BTreeMap<&str, usize> {
    let cells = text.lines().filter_map(|line| line.strip_prefix("//! |")?.split('|').next());
    cells
        .enumerate()
        .flat_map(|(row, cell)| cell.split('`').skip(1).step_by(2).map(move |name| (name, row)))
        .collect()
}

/// Checks the folders beside the file `table` against the order that it states.
fn check_table(table: &str, text: &str, files: &[SourceFile<'_>], found: &mut BTreeSet<String>) {
    let (parent, rows) = (module_of(table), rows_of_table(text));
    for file in files {
        let Some([folder, ..]) = file.module.strip_prefix(&parent[..]) else { continue };
        let Some(own_row) = rows.get(folder.as_str()) else {
            found.insert(format!("the table in {table} lacks {folder}"));
            continue;
        };
        for import in &file.imports {
            let Some(target) = import.strip_prefix(&parent[..]) else { continue };
            // An import of the parent itself is refused, since it would hide what is used of it.
            let is_allowed = target.first().is_some_and(|target| {
                let is_constant = target.starts_with(char::is_uppercase);
                let is_lower = rows.get(target.as_str()).is_some_and(|row| row > own_row);
                target == folder || is_lower || (is_constant && parent.is_empty())
            });
            if !is_allowed {
                found.insert(forbidden(file, import));
            }
        }
    }
}

fn forbidden(file: &SourceFile<'_>, import: &[String]) -> String {
    format!("{} must not use crate::{}", file.name, import.join("::"))
}

/// Whether [`RESTRICTED`] or [`INDEPENDENT`] forbids `module` to use `import`.
fn breaks_special_rule(module: &[String], import: &[String]) -> bool {
    let ((restricted, allowed), [one, other]) = (RESTRICTED, INDEPENDENT);
    let is_folder = import.first().is_some_and(|first| first.starts_with(char::is_lowercase));
    let is_permitted = !is_folder || is_within(import, restricted) || is_within(import, allowed);
    (is_within(module, restricted) && !is_permitted)
        || (is_within(module, one) && is_within(import, other))
        || (is_within(module, other) && is_within(import, one))
}

/// Returns the files in `module` that lie on a circle of imports.
///
/// A `mod.rs` counts as importing the files that it declares, so a circle cannot hide behind a
/// re-export.
fn files_in_circles<'a>(module: &str, files: &[SourceFile<'a>]) -> Vec<&'a str> {
    let files: Vec<_> = files.iter().filter(|file| is_within(&file.module, module)).collect();
    let file_defining = |path: &[String]| {
        let enclosing = (0..files.len()).filter(|&index| path.starts_with(&files[index].module));
        enclosing.max_by_key(|&index| files[index].module.len())
    };
    let mut edges = BTreeSet::new();
    for (index, file) in files.iter().enumerate() {
        let targets = file.imports.iter().filter_map(|import| file_defining(import));
        edges.extend(targets.filter(|&target| target != index).map(|target| (index, target)));
        let parent = file_defining(&file.module[..file.module.len() - 1]);
        edges.extend(parent.map(|parent| (parent, index)));
    }
    let reaches_itself = |&start: &usize| {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![start]);
        while let Some(from) = pending.pop() {
            let targets = edges.range((from, 0)..(from + 1, 0)).map(|&(_, to)| to);
            pending.extend(targets.filter(|&to| reached.insert(to)));
        }
        reached.contains(&start)
    };
    (0..files.len()).filter(reaches_itself).map(|index| files[index].name).collect()
}

/// Returns one line for each broken rule.
fn violations(sources: &Sources) -> Vec<String> {
    let (files, mut found) = (parse(sources), BTreeSet::new());
    let entries: BTreeSet<_> = sources.keys().map(|name| name.split('/').next()).collect();
    if entries.len() > MAX_ENTRIES {
        found.insert(format!("src/ has {} entries", entries.len()));
    }
    for table in TABLES {
        check_table(table, &sources[table], &files, &mut found);
    }
    for file in &files {
        let broken = file.imports.iter().filter(|import| breaks_special_rule(&file.module, import));
        found.extend(broken.map(|import| forbidden(file, import)));
    }
    for module in ACYCLIC {
        let circle = files_in_circles(module, &files);
        if !circle.is_empty() {
            found.insert(format!("circular imports: {}", circle.join(", ")));
        }
    }
    found.into_iter().collect()
}

fn read_sources(root: &Path, directory: &Path, sources: &mut Sources) {
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            read_sources(root, &path, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let name = path.strip_prefix(root).unwrap().to_str().unwrap().to_owned();
            sources.insert(name, fs::read_to_string(&path).unwrap());
        }
    }
}

#[test]
fn the_source_keeps_to_its_layers() {
    let (root, mut sources) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Sources::new());
    read_sources(&root, &root, &mut sources);
    // A rule about a module that has been renamed would pass without checking anything.
    for module in [INDEPENDENT, ACYCLIC, RESTRICTED.into()].concat() {
        assert!(sources.keys().any(|name| is_within(&module_of(name), module)), "no {module}");
    }
    let found = violations(&sources);
    assert!(found.is_empty(), "\n{}", found.join("\n"));
}

/// Returns the violations in a made-up crate that has `files` and two small tables.
fn violations_in(files: &[(&str, &str)]) -> Vec<String> {
    let root = "//! | Folder | Owns |\n//! |---|---|\n//! | `commands` | Uses `engine` |\n\
                //! | `replication`, `scripting` | |\n//! | `formats` | |\n//! | `engine` | |";
    let engine = "//! | [`planner`] | |\n//! | [`set`] | |\n//! | [`table`], [`tree`] | |";
    let tables = [("lib.rs", root), ("engine/mod.rs", engine)];
    violations(
        &tables.iter().chain(files).map(|&(name, text)| (name.into(), text.into())).collect(),
    )
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for code in [
        "use crate::commands::X;",
        "pub use crate::commands::X as Y;",
        "use crate::{engine::set, commands::{X}, VERSION,};",
        "use super::super::commands::X;",
        "use super::{b, super::commands::X};",
        "fn f(x: Vec<crate::commands::X>) {}",
        "fn f() { assert!(self::super::super::commands::X); }",
        "mod inner { use super::super::super::commands::X; }",
        "macro_rules! m { () => { $crate::commands::X } }",
    ] {
        let found = violations_in(&[("formats/a.rs", code)]);
        assert_eq!(found, ["formats/a.rs must not use crate::commands::X"], "{code}");
    }
}

#[test]
fn each_forbidden_direction_is_found() {
    for (file, path) in [
        ("replication/mod.rs", "scripting::X"),
        ("scripting/a.rs", "engine::set"),
        ("formats/a.rs", "testing::X"),
        ("formats/a.rs", "*"),
        ("engine/set/a.rs", "formats"),
        ("engine/set/a.rs", "engine"),
        ("engine/set/a.rs", "engine::planner::X"),
        ("engine/table/mod.rs", "engine::tree::X"),
        ("engine/set/algebra/a.rs", "engine::set::streaming::X"),
        ("engine/set/streaming/a.rs", "engine::set::algebra::X"),
    ] {
        let found = violations_in(&[(file, &format!("use crate::{path};"))]);
        assert_eq!(found, [format!("{file} must not use crate::{path}")]);
    }
}

#[test]
fn downward_imports_comments_strings_and_unit_tests_pass() {
    let found = violations_in(&[
        ("commands/a.rs", "use crate::{engine::planner, scripting::X}; use super::b;"),
        ("scripting/a.rs", "use crate::{VERSION, formats::X};"),
        (
            "formats/a.rs",
            "// crate::commands::X\n/// [`crate::commands`]\nconst S: &str = \"crate::commands\";",
        ),
        ("formats/b.rs", "/* crate::commands */ mod commands { use super::super::commands::X; }"),
        ("engine/set/a.rs", "use super::super::table::X; pub(in crate::engine) struct Y;"),
        ("engine/set/tests.rs", "use crate::engine::planner;"),
    ]);
    assert_eq!(found, [""; 0]);
}

#[test]
fn an_unlisted_folder_and_too_many_entries_are_found() {
    assert_eq!(violations_in(&[("misc/mod.rs", "")]), ["the table in lib.rs lacks misc"]);
    assert_eq!(violations_in(&[("engine/misc.rs", "")]), ["the table in engine/mod.rs lacks misc"]);
    let names: Vec<_> = (0..15).map(|n| format!("m{n}.rs")).collect();
    let files: Vec<_> = names.iter().map(|name| (name.as_str(), "")).collect();
    assert!(violations_in(&files).contains(&"src/ has 17 entries".to_owned()));
    assert!(!violations_in(&files[1..]).iter().any(|line| line.contains("entries")));
}

#[test]
fn a_circle_is_found_also_behind_a_re_export() {
    for folder in ["commands/dispatch", "scripting"] {
        let [a, b, c, root] = ["a", "b", "c", "mod"].map(|name| format!("{folder}/{name}.rs"));
        let with_last = |code| {
            violations_in(&[
                (&root, "pub use a::X;"),
                (&a, "use super::b::Y;"),
                (&b, "fn f() { super::c::g() }"),
                (&c, code),
            ])
        };
        assert_eq!(with_last("use self::Z::*;"), [""; 0]);
        assert_eq!(with_last("use super::b;"), [format!("circular imports: {b}, {c}")]);
        assert_eq!(
            with_last("use super::X;"),
            [format!("circular imports: {a}, {b}, {c}, {root}")]
        );
    }
}
