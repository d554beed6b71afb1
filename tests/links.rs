//! Every relative link in the project's Markdown leads to a file that exists, and every anchor to a heading there.

use std::{
    collections::{BTreeMap, HashSet},
    env, fs,
    path::{Path, PathBuf},
    process,
};

/// Folders whose Markdown is not the project's own.
const SKIPPED: [&str; 3] = [".git", "site", "target"];

#[test]
fn every_link_leads_somewhere() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    assert!(markdown_files(root).contains(&root.join("README.md")), "the search for pages missed README.md");
    let broken = broken_links(root);
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn a_broken_link_and_a_broken_anchor_are_caught() {
    let readme = "\
# Top
[a](docs/a%20b.md#the-partners-add-card) [b](docs/a%20b.md#limits-1 \"title\") [c](#top) [d](/docs) [e](https://x.example)
`[code](no.md)` <!-- [comment](no.md) --> \\[escaped\\](no.md)
````md
```
[fenced](no.md)
````
[a link on
two lines](gone.md) and [`an anchor`](docs/a%20b.md#limits-2)

[reference]: #bottom
";
    let page = "## The [partner's](../README.md) `$$ADD` card\n## Limits\n\nLimits\n---\n```sh\n# Limits\n```\n";
    let root = env::temp_dir().join(format!("restante-links-{}", process::id()));
    for (name, text) in [("README.md", readme), ("docs/a b.md", page), ("target/x.md", "[skipped](no.md)")] {
        fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
        fs::write(root.join(name), text).unwrap();
    }
    let broken = broken_links(&root);
    fs::remove_dir_all(&root).unwrap();
    let expected = [
        "README.md:9: gone.md: no such file",
        "README.md:9: docs/a%20b.md#limits-2: no such anchor",
        "README.md:11: #bottom: no such anchor",
    ];
    assert_eq!(broken, expected);
}

/// One line for each fault, as `page:line: link: what is wrong`.
fn broken_links(root: &Path) -> Vec<String> {
    let root = root.canonicalize().unwrap();
    let read = |path: PathBuf| (path.clone(), without_code_blocks(&fs::read_to_string(path).unwrap()));
    let pages = BTreeMap::from_iter(markdown_files(&root).into_iter().map(read));
    let mut broken = Vec::new();
    for (page, text) in &pages {
        for (line, link) in links(text).into_iter().filter(|(_, link)| !is_external(link)) {
            let (path, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let (path, anchor) = (percent_decoded(path), percent_decoded(anchor));
            let target = match path.strip_prefix('/') {
                Some(from_root) => root.join(from_root),
                None if path.is_empty() => page.clone(),
                None => page.parent().unwrap().join(path),
            };
            let lacks_anchor = |text: &String| !anchor.is_empty() && !anchors(text).contains(&anchor);
            let fault = match target.canonicalize() {
                Err(_) => "no such file",
                Ok(target) if !target.starts_with(&root) => "outside the project",
                Ok(target) if pages.get(&target).is_some_and(lacks_anchor) => "no such anchor",
                Ok(_) => continue,
            };
            broken.push(format!("{}:{line}: {link}: {fault}", page.strip_prefix(&root).unwrap().display()));
        }
    }
    broken
}

fn markdown_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            if !SKIPPED.iter().any(|name| entry.file_name() == *name) {
                files.extend(markdown_files(&entry.path()));
            }
        } else if entry.path().extension().is_some_and(|extension| extension == "md") {
            files.push(entry.path());
        }
    }
    files
}

/// Empties the lines of fenced blocks, so that the others keep their numbers.
fn without_code_blocks(markdown: &str) -> String {
    let (mut text, mut open) = (String::new(), None);
    for line in markdown.lines() {
        let trimmed = line.trim();
        let rest = trimmed.trim_start_matches(if trimmed.starts_with('~') { '~' } else { '`' });
        let fence = &trimmed[..trimmed.len() - rest.len()];
        match open {
            Some(opening) if fence.starts_with(opening) && rest.is_empty() => open = None,
            Some(_) => {}
            None if fence.len() >= 3 && !rest.contains('`') => open = Some(fence),
            None => text += line,
        }
        text.push('\n');
    }
    text
}

/// The line and the destination of each inline link, image and reference definition.
fn links(text: &str) -> Vec<(usize, String)> {
    let (mut links, mut at) = (Vec::new(), 0);
    while let Some(next) = text[at..].chars().next() {
        let (before, rest) = text.split_at(at);
        let is_definition = || {
            let line = before.rsplit('\n').next().unwrap().trim_start();
            line.starts_with('[') && !line.starts_with("[^") && !line.contains(']')
        };
        if rest.starts_with("](") || (rest.starts_with("]:") && is_definition()) {
            links.push((before.matches('\n').count() + 1, destination(&rest[2..]).to_owned()));
        }
        at += match next {
            '`' => code_span_length(rest),
            '\\' if rest[1..].starts_with(|c: char| c.is_ascii_punctuation()) => 2,
            '<' if rest.starts_with("<!--") => rest.find("-->").unwrap_or(1),
            _ => next.len_utf8(),
        };
    }
    links
}

/// A span ends at the next run of as many backticks in its paragraph. With none, the opening run is plain text.
fn code_span_length(text: &str) -> usize {
    let paragraph = text.split("\n\n").next().unwrap();
    let run_at = |at: usize| paragraph[at..].bytes().take_while(|&byte| byte == b'`').count();
    let opening = run_at(0);
    let mut end = opening;
    while let Some(gap) = paragraph[end..].find('`') {
        let closing = run_at(end + gap);
        end += gap + closing;
        if closing == opening {
            return end;
        }
    }
    opening
}

/// The destination with which `text` begins, without its title.
fn destination(text: &str) -> &str {
    let text = text.trim_start();
    if let Some(bracketed) = text.strip_prefix('<') {
        return bracketed.split('>').next().unwrap();
    }
    let mut depth = 0;
    let ends = |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth < 0 || c.is_whitespace()
    };
    text.split(ends).next().unwrap()
}

fn is_external(link: &str) -> bool {
    let is_scheme = |scheme: &str| scheme.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-'));
    link.starts_with("//") || link.split_once(':').is_some_and(|(scheme, _)| is_scheme(scheme))
}

fn percent_decoded(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap());
    for part in parts {
        match part.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            None => bytes.extend(format!("%{part}").bytes()),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The anchors that GitHub gives the headings. A repeated one ends in `-1`, `-2` and so on.
fn anchors(text: &str) -> HashSet<String> {
    let (mut anchors, mut previous) = (HashSet::new(), "");
    for line in text.lines().map(str::trim) {
        let title = line.trim_start_matches('#');
        let is_underline = !line.is_empty() && ['=', '-'].iter().any(|&mark| line.chars().all(|c| c == mark));
        let heading = if (1..=6).contains(&(line.len() - title.len())) && title.starts_with(' ') {
            Some(title.trim_end_matches('#').trim())
        } else {
            (is_underline && !previous.is_empty()).then_some(previous)
        };
        previous = if heading.is_some() { "" } else { line };
        if let Some(slug) = heading.map(slug) {
            let numbered = |n| if n == 0 { slug.clone() } else { format!("{slug}-{n}") };
            anchors.insert((0..).map(numbered).find(|anchor| !anchors.contains(anchor)).unwrap());
        }
    }
    anchors
}

/// The heading as it is shown, in lower case, with `-` for each blank and no punctuation but `-` and `_`.
fn slug(heading: &str) -> String {
    let mut parts = heading.split("](");
    let mut shown = parts.next().unwrap().to_owned();
    shown.extend(parts.map(|part| part.split_once(')').map_or(part, |(_, after_link)| after_link)));
    shown.to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && !matches!(c, '-' | '_'), "")
}
