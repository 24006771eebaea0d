package pages

import (
	"html/template"
	"net/http"
	"strings"
	"unicode"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
)

// maxTargetID keeps the id well within a cookie.
const maxTargetID = 256

type impersonateView struct {
	Impersonating bool
	ID, Problem   string
}

func (s *Site) impersonatePage(w http.ResponseWriter, r *http.Request) error {
	if r.Method != http.MethodPost {
		return s.showImpersonateForm(w, r, nil)
	}
	if err := s.startOrStopImpersonating(w, r); err != nil {
		return s.showImpersonateForm(w, r, err)
	}
	http.Redirect(w, r, s.config.BasePath, http.StatusSeeOther)
	return nil
}

func (s *Site) startOrStopImpersonating(w http.ResponseWriter, r *http.Request) error {
	if r.Form.Has("stop") {
		return s.host.StopImpersonating(w, r)
	}
	if err := s.host.MayImpersonate(r); err != nil {
		return err
	}
	id := r.Form.Get("id")
	switch {
	case id == "" || len(r.Form["id"]) > 1:
		return web.BadRequest("give the id of one user")
	case len(id) > maxTargetID:
		return web.BadRequest("the id is past the limit of %d bytes", maxTargetID)
	case id != strings.TrimSpace(id) || strings.ContainsFunc(id, unicode.IsControl):
		return web.BadRequest("the id has a space at one end, or a control character")
	}
	return s.host.StartImpersonating(w, r, id)
}

// showImpersonateForm shows the form, with what was wrong with it, if anything.
func (s *Site) showImpersonateForm(w http.ResponseWriter, r *http.Request, formErr error) error {
	problem, status, err := formProblem(r, formErr)
	if err != nil {
		return err
	}
	v := impersonateView{Impersonating: s.host.Impersonator(r) != "", ID: r.Form.Get("id"), Problem: problem}
	if !v.Impersonating {
		if err := s.host.MayImpersonate(r); err != nil {
			return err
		}
	}
	s.render(w, r, status, "impersonate", "Impersonate", v)
	return nil
}

type bannerView struct {
	TargetName, TargetID, Impersonator string
	CanStop                            bool
}

// Banner returns a form that names both people and stops the impersonation, or nothing if there is none.
func (s *Site) Banner(r *http.Request) (template.HTML, error) {
	impersonator := s.host.Impersonator(r)
	if impersonator == "" {
		return "", nil
	}
	target := s.host.Actor(r)
	v := bannerView{TargetName: target.Name(), TargetID: target.ID(), Impersonator: impersonator, CanStop: s.Has("impersonate")}
	var html strings.Builder
	err := templates.ExecuteTemplate(&html, "banner.html", view{s.config.BasePath, v})
	return template.HTML(html.String()), err //nolint:gosec // html/template has escaped it
}
