package permissions

import (
	"fmt"
	"slices"
)

// Restrictions list the only actions that an actor may perform, by name or abbreviation.
// They are the actor's "_r", and only take away: the actor must still be allowed by the rules.
// Empty restrictions permit nothing, and so does an "_r" of any other shape.
type Restrictions struct {
	// All lists actions on any resource.
	All []string `json:"a,omitempty"`

	// Databases lists actions by the resource's first segment.
	Databases map[string][]string `json:"d,omitempty"`

	// Resources lists actions by the resource's first two segments.
	Resources map[string]map[string][]string `json:"r,omitempty"`
}

// Add lists action for every resource that starts with the given zero, one or two segments.
func (r *Restrictions) Add(action string, resource ...string) error {
	add := func(list []string) []string {
		if slices.Contains(list, action) {
			return list
		}
		return append(list, action)
	}
	switch len(resource) {
	case 0:
		r.All = add(r.All)
	case 1:
		if r.Databases == nil {
			r.Databases = map[string][]string{}
		}
		r.Databases[resource[0]] = add(r.Databases[resource[0]])
	case 2:
		if r.Resources == nil {
			r.Resources = map[string]map[string][]string{}
		}
		if r.Resources[resource[0]] == nil {
			r.Resources[resource[0]] = map[string][]string{}
		}
		r.Resources[resource[0]][resource[1]] = add(r.Resources[resource[0]][resource[1]])
	default:
		return fmt.Errorf("a restriction names at most two segments, not %d", len(resource))
	}
	return nil
}

// restrictionLevels says how many segments stand between each key of "_r" and its lists.
var restrictionLevels = map[string]int{"a": 0, "d": 1, "r": 2}

// permits is step 1. It reads all of restrictions, because a flaw anywhere permits nothing.
func permits(restrictions any, a *action, resource Resource) bool {
	object, _ := plain(restrictions).(map[string]any)
	permitted := false
	for key, v := range object {
		levels, known := restrictionLevels[key]
		listed, wellFormed := lists(v, levels, a, resource)
		if !known || !wellFormed {
			return false
		}
		permitted = permitted || listed
	}
	return permitted
}

// lists looks for a under the resource's leading segments in v, which must be that many levels
// of objects around lists of strings.
func lists(v any, levels int, a *action, resource Resource) (listed, wellFormed bool) {
	switch v = plain(v); tree := v.(type) {
	case []any, []string:
		flawed := anyItem(v, func(s scalar) bool {
			listed = listed || s.text == a.Name || s.text == a.Abbr && a.Abbr != ""
			return s.kind != stringKind
		})
		return listed, levels == 0 && !flawed
	case map[string]any:
		if levels == 0 {
			return false, false
		}
		for segment, inner := range tree {
			found, ok := lists(inner, levels-1, a, resource[min(1, len(resource)):])
			if !ok {
				return false, false
			}
			listed = listed || found && len(resource) > 0 && resource[0] == segment
		}
		return listed, true
	}
	return false, false
}
