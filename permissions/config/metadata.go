package config

import (
	"slices"
)

// Datasette once kept its allow blocks in metadata.yaml, and still obeys those that it finds there:
// each takes the place of the config's at the same level. Nothing else in that file concerns access.

// metadataKeys are those that count in a metadata file, by depth.
var metadataKeys = [][]string{{"allow", "databases"}, {"allow", "tables", "queries"}, {"allow"}}

// addMetadata puts the allow blocks of a metadata file into f.
func (f *file) addMetadata(name string, data []byte) {
	metadata := &file{report: report{name: name}}
	if r, root := metadata.newReader(data); r != nil {
		r.metadataLevel(place{level: &f.root}, entry{value: root})
	}
	f.problems = append(f.problems, metadata.problems...)
}

func (r *reader) metadataLevel(at place, body entry) {
	for _, e := range r.entries(body) {
		switch {
		case !slices.Contains(metadataKeys[at.depth], e.key):
			r.ignoreInMetadata(e)
		case e.key == "allow":
			r.replaceAllow(at, e)
		case e.key == "databases":
			r.children(at, e, anyScope, r.metadataLevel)
		case e.key == "tables":
			r.children(at, e, tableScope, r.metadataLevel)
		case e.key == "queries":
			r.children(at, e, queryScope, r.metadataLevel)
		}
	}
}

func (r *reader) replaceAllow(at place, e entry) {
	i := slices.IndexFunc(at.blocks, func(b block) bool { return b.action == "" && b.scope == at.scope && !b.generic })
	if i < 0 {
		r.block(at, e, "")
		return
	}
	replaced := at.blocks[i]
	at.blocks = slices.Delete(at.blocks, i, i+1)
	if isNull(e.value) {
		r.warnf(e.line, "allow has nothing after it, so it removes the block at %s:%d; write false to admit no one", replaced.file, replaced.line)
		return
	}
	r.block(at, e, "")
}

func (r *reader) ignoreInMetadata(e entry) {
	if slices.Contains(accessKeys, e.key) && !slices.Contains([]string{"databases", "tables", "queries"}, e.key) {
		r.warnf(e.line, "%s has no effect in a metadata file; move it to the config file", e.key)
		return
	}
	r.ignore(e)
}
