package pages

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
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

func (s *Site) allowedPage(w http.ResponseWriter, r *http.Request) error {
	v := allowedView{
		Actions:  s.host.Checker().Actions(),
		Action:   r.Form.Get("action"),
		Items:    []allowedItem{},
		Unlisted: s.config.Resources == nil,
	}
	var formErr error
	if r.Form.Has("action") || web.IsAPICaller(r) {
		formErr = s.listAllowed(r, &v)
	}
	problem, status, err := formProblem(r, formErr)
	if err != nil {
		return err
	}
	v.Problem = problem
	s.respond(w, r, status, "allowed", "Allowed", v)
	return nil
}

func (s *Site) listAllowed(r *http.Request, v *allowedView) error {
	action, err := s.formAction(r)
	if err != nil {
		return err
	}
	v.Page, err = strconv.Atoi(cmp.Or(r.Form.Get("page"), "1"))
	if err != nil || v.Page < 1 {
		return web.BadRequest("page must be a number from 1 up")
	}
	v.PageSize, err = strconv.Atoi(cmp.Or(r.Form.Get("page_size"), "50"))
	if err != nil || v.PageSize < 1 || v.PageSize > maxPageSize {
		return web.BadRequest("page_size must be a number from 1 to %d", maxPageSize)
	}
	resources, err := s.resources(r, action)
	if err != nil {
		return err
	}
	for _, resource := range resources {
		allowed, err := s.mayListed(r, action.Name, resource)
		if err != nil {
			return err
		}
		if !allowed {
			continue
		}
		if onPage := v.Total/v.PageSize + 1; onPage == v.Page {
			var names [2]string
			copy(names[:], resource)
			v.Items = append(v.Items, allowedItem{Parent: names[0], Child: names[1], Resource: resource})
		}
		v.Total++
	}

	link := func(page int) string {
		path := "allowed"
		if web.IsAPICaller(r) {
			path = "allowed.json"
		}
		query := url.Values{"action": {v.Action}, "page": {strconv.Itoa(page)}, "page_size": {strconv.Itoa(v.PageSize)}}
		return s.url(path) + "?" + query.Encode()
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

// resources asks the app for an action's resources, and leaves out any of the wrong depth.
func (s *Site) resources(r *http.Request, action permissions.Action) (fitting []permissions.Resource, err error) {
	if action.Depth == 0 {
		return []permissions.Resource{{}}, nil
	}
	if s.config.Resources == nil {
		return nil, nil
	}
	all, err := s.config.Resources(r.Context(), action.Name)
	if err != nil {
		return nil, web.Failure(err)
	}
	for _, resource := range all {
		if len(resource) == action.Depth || action.Depth == permissions.AnyDepth {
			fitting = append(fitting, resource)
		}
	}
	return fitting, nil
}

// mayListed asks about a resource that the app has listed. One that has been deleted since
// is left out, and does not fail the page.
func (s *Site) mayListed(r *http.Request, action string, resource permissions.Resource) (bool, error) {
	allowed, err := s.may(r, action, resource...)
	if errors.Is(err, permissions.ErrNotFound) {
		return false, nil
	}
	return allowed, err
}
