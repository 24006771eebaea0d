package middleware

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/dsauth-go/dsauth/permissions"
)

const maxPageSize = 1000

type allowedView struct {
	OK          bool          `json:"ok"`
	Action      string        `json:"action"`
	Page        int           `json:"page"`
	PageSize    int           `json:"page_size"`
	Total       int           `json:"total"`
	Items       []allowedItem `json:"items"`
	NextURL     string        `json:"next_url,omitempty"`
	PreviousURL string        `json:"previous_url,omitempty"`

	Actions  []permissions.Action `json:"-"`
	Problem  string               `json:"-"`
	Unlisted bool                 `json:"-"`
}

type allowedItem struct {
	Parent   string               `json:"parent,omitempty"`
	Child    string               `json:"child,omitempty"`
	Resource permissions.Resource `json:"resource"`
}

func (a *Auth) allowedPage(w http.ResponseWriter, r *http.Request) (err error) {
	v := allowedView{Actions: a.checker.Actions(), Action: r.Form.Get("action"), Items: []allowedItem{}, Unlisted: a.config.Resources == nil}
	if r.Form.Has("action") || isAPICaller(r) {
		err = a.listAllowed(r, &v)
	}
	var status int
	switch v.Problem, status, err = formProblem(r, err); {
	case err != nil:
	case isAPICaller(r):
		a.writeJSON(w, r, status, v)
	default:
		a.render(w, r, status, "allowed", "Allowed", v)
	}
	return err
}

func (a *Auth) listAllowed(r *http.Request, v *allowedView) error {
	action, err := a.formAction(r)
	if err != nil {
		return err
	}
	if v.Page, err = strconv.Atoi(cmp.Or(r.Form.Get("page"), "1")); err != nil || v.Page < 1 {
		return badRequest("page must be a number from 1 up")
	}
	if v.PageSize, err = strconv.Atoi(cmp.Or(r.Form.Get("page_size"), "50")); err != nil || v.PageSize < 1 || v.PageSize > maxPageSize {
		return badRequest("page_size must be a number from 1 to %d", maxPageSize)
	}
	resources, err := a.resources(r, action)
	if err != nil {
		return err
	}
	for _, resource := range resources {
		allowed, err := a.mayListed(r, action.Name, resource)
		if err != nil {
			return err
		}
		if !allowed {
			continue
		}
		if v.Total/v.PageSize == v.Page-1 {
			var names [2]string
			copy(names[:], resource)
			v.Items = append(v.Items, allowedItem{names[0], names[1], resource})
		}
		v.Total++
	}

	link := func(page int) string {
		name := "-/allowed?"
		if isAPICaller(r) {
			name = "-/allowed.json?"
		}
		query := url.Values{"action": {v.Action}, "page": {strconv.Itoa(page)}, "page_size": {strconv.Itoa(v.PageSize)}}
		return a.config.BasePath + name + query.Encode()
	}
	if v.Page <= (v.Total-1)/v.PageSize {
		v.NextURL = link(v.Page + 1)
	}
	if v.Page > 1 {
		v.PreviousURL = link(v.Page - 1)
	}
	v.OK = true
	return nil
}

// resources returns those of the app's resources for an action that have its depth.
func (a *Auth) resources(r *http.Request, action permissions.Action) (fitting []permissions.Resource, err error) {
	if action.Depth == 0 {
		return []permissions.Resource{{}}, nil
	}
	if a.config.Resources == nil {
		return nil, nil
	}
	all, err := a.config.Resources(r.Context(), action.Name)
	if err != nil {
		return nil, failure(err)
	}
	for _, resource := range all {
		if len(resource) == action.Depth || action.Depth == permissions.AnyDepth {
			fitting = append(fitting, resource)
		}
	}
	return fitting, nil
}

// mayListed is may for a resource that the app listed, and may since have deleted.
func (a *Auth) mayListed(r *http.Request, action string, resource permissions.Resource) (bool, error) {
	allowed, err := a.may(r, action, resource...)
	if errors.Is(err, permissions.ErrNotFound) {
		return false, nil
	}
	return allowed, err
}
