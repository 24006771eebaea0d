package pages

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dsauth-go/dsauth/permissions"
)

// maxChoices is how many resources the token form shows before it asks for a filter.
const maxChoices = 2000

// tokenChoices are the checkboxes of the token form.
type tokenChoices struct {
	All           choice
	Unused        choice // the database actions for which the app lists no resource
	Shown, Hidden int
}

// A choice is a place in the tree of resources, with a checkbox for each action that a token can
// be given there. The top of the tree stands for everything.
type choice struct {
	Name     string
	Boxes    []checkbox
	Children []*choice
	Open     bool // it has a tick, or was searched for

	byName map[string]*choice
}

type checkbox struct {
	Field, Action, Requires string
	Checked                 bool
}

// viewedBy has the database actions, each with the one that says whether its resource can be seen.
// A resource of any other action is offered to those who may perform that action.
var viewedBy = map[string]string{
	permissions.ViewDatabase:         permissions.ViewDatabase,
	permissions.ViewTable:            permissions.ViewTable,
	permissions.ViewQuery:            permissions.ViewQuery,
	permissions.ViewDatabaseDownload: permissions.ViewDatabase,
	permissions.ExecuteSQL:           permissions.ViewDatabase,
	permissions.CreateTable:          permissions.ViewDatabase,
	permissions.InsertRow:            permissions.ViewTable,
	permissions.UpdateRow:            permissions.ViewTable,
	permissions.DeleteRow:            permissions.ViewTable,
	permissions.AlterTable:           permissions.ViewTable,
	permissions.DropTable:            permissions.ViewTable,
}

func (s *Site) tokenChoices(r *http.Request, filter string) (tokenChoices, error) {
	var choices tokenChoices
	answers := map[string]bool{} // six actions on a table all ask view-table, and a rule may be slow
	for _, action := range s.host.Checker().Actions() {
		resources, err := s.resources(r, action)
		if err != nil {
			return choices, err
		}
		if len(resources) == 0 && viewedBy[action.Name] != "" {
			choices.Unused.offer(r, action, nil)
		} else {
			choices.All.offer(r, action, nil)
		}
		for _, resource := range resources {
			if len(resource) == 0 {
				continue
			}
			viewing := cmp.Or(viewedBy[action.Name], action.Name)
			question := fmt.Sprintf("%s %q", viewing, resource)
			visible, asked := answers[question]
			if !asked {
				visible, err = s.mayListed(r, viewing, resource)
				if err != nil {
					return choices, err
				}
				answers[question] = visible
			}
			at := &choices.All
			for depth := 1; visible && depth <= min(2, len(resource)); depth++ {
				at = at.child(resource[depth-1])
				at.offer(r, action, resource[:depth])
			}
		}
	}
	choices.narrow(&choices.All, "", strings.ToLower(strings.TrimSpace(filter)))
	return choices, nil
}

func (c *choice) child(name string) *choice {
	if c.byName[name] == nil {
		if c.byName == nil {
			c.byName = map[string]*choice{}
		}
		c.byName[name] = &choice{Name: name}
		c.Children = append(c.Children, c.byName[name])
	}
	return c.byName[name]
}

func (c *choice) offer(r *http.Request, action permissions.Action, segments []string) {
	if len(c.Boxes) > 0 && c.Boxes[len(c.Boxes)-1].Action == action.Name {
		return
	}
	field := restrictionField(action.Name, segments...)
	c.Boxes = append(c.Boxes, checkbox{field, action.Name, action.Requires, r.Form.Has(field)})
	c.Open = c.Open || r.Form.Has(field)
}

// narrow drops the choices that do not match the filter, and those past maxChoices.
// It keeps any that has a ticked box, or the next post of the form would lose that tick.
func (t *tokenChoices) narrow(parent *choice, path, filter string) {
	parent.Children = slices.DeleteFunc(parent.Children, func(c *choice) bool {
		name := path + strings.ToLower(c.Name)
		t.narrow(c, name+"/", filter)
		c.Open = c.Open || slices.ContainsFunc(c.Children, func(inner *choice) bool { return inner.Open || filter != "" })
		switch {
		case c.Open || len(c.Children) > 0: // always kept
		case !strings.Contains(name, filter):
			return true
		case t.Shown >= maxChoices:
			t.Hidden++
			return true
		}
		t.Shown++
		return false
	})
}
