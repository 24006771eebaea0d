package config

import (
	"slices"

	"github.com/dsauth-go/dsauth/internal/typo"
	"github.com/dsauth-go/dsauth/permissions"
)

// A review finds the problems that show only once all actions and settings are known.
type review struct {
	report
	*rule
	names []string
	meant map[string]string // the action that an abbreviation or an unknown name stands for

	// unreached is an action that is open by default and lies within nothing, if there is one.
	unreached string
}

func (r *rule) lint(setup permissions.Setup) problems {
	v := review{report: report{name: r.file.name}, rule: r, meant: map[string]string{}}
	for _, a := range setup.Actions {
		v.names = append(v.names, a.Name)
		v.meant[a.Abbr] = a.Name
		if a.DefaultAllow && a.Depth != 0 && a.Within == "" && a.Requires == "" {
			v.unreached = a.Name
		}
	}
	v.level(&r.file.root, 0, nil)

	openByDefault := !setup.Settings.DefaultDeny && r.file.sqlDefault.Effect == ""
	for name, database := range r.file.root.children {
		v.openSQL(name, database, openByDefault)
	}
	return v.problems
}

// level reviews a level and those below. outer is a block above that keeps some actors out of them.
func (v *review) level(at *level, depth int, outer *block) {
	inner := outer
	for i := range at.blocks {
		b := &at.blocks[i]
		switch {
		case b.action != "":
			v.actionBlock(b, depth)
		case !v.allowReaches(b, depth):
			v.warnf(b.line, "allow has no effect here: no viewing action has a resource of depth %d", depth)
		case b.generic && !b.open && v.unreached != "":
			v.warnf(b.line, "allow has no effect on %s, which is allowed by default; declare it within view-instance", v.unreached)
		case b.open && outer != nil && v.nested:
			v.warnf(b.line, "allow: true is overruled by the block on line %d; "+
				"to open this inside something private, set resolution: most-specific", outer.line)
		}
		if !b.open && (b.action == "" || b.action == permissions.ViewInstance || b.action == permissions.ViewDatabase) {
			inner = b
		}
	}
	for _, child := range at.children {
		v.level(child, depth+1, inner)
	}
}

func reaches(b *block, depth int, a permissions.Action) bool {
	return b.scope.covers(a.Name) && (a.Depth == permissions.AnyDepth || depth <= a.Depth)
}

func (v *review) allowReaches(b *block, depth int) bool {
	for name := range v.viewing {
		if reaches(b, depth, v.actions[name]) {
			return true
		}
	}
	return false
}

func (v *review) actionBlock(b *block, depth int) {
	a, known := v.actions[b.action]
	if _, seen := v.meant[b.action]; !known && !seen {
		v.meant[b.action] = typo.Suggest(b.action, v.names)
	}
	switch {
	case !known && v.meant[b.action] != "":
		v.errorf(b.line, "unknown action %q; did you mean %q?", b.action, v.meant[b.action])
	case !known:
		v.warnf(b.line, "unknown action %q; its block has no effect unless the app or `actions:` declares it", b.action)
	case !b.scope.covers(a.Name):
		v.warnf(b.line, "a block for %s has no effect here: queries speaks for view-query, and tables for the rest", a.Name)
	case !reaches(b, depth, a):
		v.warnf(b.line, "a block for %s has no effect here: its resource has depth %d, so move it up", a.Name, a.Depth)
	case a.Name == "write" && a.Depth == permissions.AnyDepth && v.actions["modify"].Depth == permissions.AnyDepth:
		v.warnf(b.line, "a block for write does not reach read, create, modify or delete, which guards ask for; name those")
	}
}

// strangers are the anonymous actor, and one that is merely signed in.
var strangers = []permissions.Actor{nil, {"id": "\x00"}}

// admitsToSQL reports whether actor may run SQL at this level, given whether they may above it.
func (l *level) admitsToSQL(actor permissions.Actor, above bool) bool {
	for _, b := range l.blocks {
		if b.action == permissions.ExecuteSQL {
			if !b.Admits(actor) {
				return false
			}
			above = true
		}
	}
	return above
}

// openSQL warns once for a database in which a stranger could read, by SQL, a table that they cannot view.
func (v *review) openSQL(name string, database *level, openByDefault bool) {
	var lines []int
	for _, stranger := range strangers {
		if !database.admitsToSQL(stranger, v.file.root.admitsToSQL(stranger, openByDefault)) {
			continue
		}
		for _, b := range database.blocks {
			if b.action == permissions.ViewTable && !b.Admits(stranger) {
				lines = append(lines, b.line)
			}
		}
		for _, table := range database.children {
			for _, b := range table.blocks {
				if b.scope == tableScope && (b.action == "" || b.action == permissions.ViewTable) && !b.Admits(stranger) {
					lines = append(lines, b.line)
				}
			}
		}
	}
	if len(lines) > 0 {
		v.warnf(slices.Min(lines), "this restricts a table, but the database %q leaves execute-sql open, "+
			"and SQL can read any table in it; set allow_sql there", name)
	}
}
