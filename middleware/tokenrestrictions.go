package middleware

import (
	"fmt"
	"maps"
	"slices"

	"github.com/dsauth-go/dsauth/internal/restrict"
	"github.com/dsauth-go/dsauth/permissions"
)

// An actionList is one list of a token's restrictions, for resources that start with depth segments.
type actionList struct {
	depth   int
	actions []string
}

// actionLists returns all of the lists, the deepest first.
func actionLists(restrictions *permissions.Restrictions) []actionList {
	var lists []actionList
	for _, scope := range restrictions.Scopes {
		lists = append(lists, actionList{len(scope.At), scope.Can})
	}
	for _, first := range slices.Sorted(maps.Keys(restrictions.Resources)) {
		for _, second := range slices.Sorted(maps.Keys(restrictions.Resources[first])) {
			lists = append(lists, actionList{2, restrictions.Resources[first][second]})
		}
	}
	for _, first := range slices.Sorted(maps.Keys(restrictions.Databases)) {
		lists = append(lists, actionList{1, restrictions.Databases[first]})
	}
	return append(lists, actionList{0, restrictions.All})
}

// A scopeTooDeep is a restriction with more segments than its action's resources have.
type scopeTooDeep struct {
	action permissions.Action
	depth  int
}

func (e scopeTooDeep) Error() string {
	return fmt.Sprintf("%s takes a resource of depth %d, not %d", e.action.Name, e.action.Depth, e.depth)
}

// checkRestrictions reports the first restriction that could never permit anything.
func (a *Auth) checkRestrictions(restrictions *permissions.Restrictions) error {
	if restrictions == nil {
		return nil
	}
	for _, scope := range restrictions.Scopes {
		if len(scope.At) < restrict.MinDeep || len(scope.At) > permissions.MaxDepth || scope.Can == nil {
			return fmt.Errorf("each of Restrictions.Scopes needs actions, and %d to %d segments; use Restrictions.Add", restrict.MinDeep, permissions.MaxDepth)
		}
	}
	known := a.checker.Actions()
	for _, list := range actionLists(restrictions) {
		for _, name := range list.actions {
			i := slices.IndexFunc(known, func(action permissions.Action) bool {
				return action.Name == name || action.Abbr == name && name != ""
			})
			if i < 0 {
				_, err := a.checker.Action(name) // it suggests the nearest
				return err
			}
			if action := known[i]; action.Depth != permissions.AnyDepth && list.depth > action.Depth {
				return scopeTooDeep{action, list.depth}
			}
		}
	}
	return nil
}
