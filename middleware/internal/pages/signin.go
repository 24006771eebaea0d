package pages

import (
	"net/http"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

func (s *Site) authTokenPage(w http.ResponseWriter, r *http.Request) error {
	if err := s.host.SignInAsRoot(w, r, r.Form.Get("token")); err != nil {
		return err
	}
	s.redirectHome(w, r)
	return nil
}

func (s *Site) redirectHome(w http.ResponseWriter, r *http.Request) {
	http.Redirect(w, r, s.config.BasePath, http.StatusFound)
}

type logoutView struct {
	Name       string
	Everywhere bool
}

func (s *Site) logoutPage(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost {
		return s.logOut(w, r)
	}
	actor := s.host.Actor(r)
	if actor == nil {
		s.redirectHome(w, r)
		return nil
	}
	s.render(w, r, http.StatusOK, "logout", "Log out", logoutView{Name: actor.Name(), Everywhere: s.host.CanSignOutEverywhere(r)})
	return nil
}

func (s *Site) logOut(w http.ResponseWriter, r *http.Request) error {
	signOut := s.host.SignOut
	if r.Form.Has("everywhere") {
		signOut = s.host.SignOutEverywhere
	}
	if err := signOut(w, r); err != nil {
		return err
	}
	s.redirectHome(w, r)
	return nil
}

type actorView struct {
	OK    bool              `json:"ok"`
	Actor permissions.Actor `json:"actor"`
}

func (s *Site) actorPage(w http.ResponseWriter, r *http.Request) error {
	v := actorView{OK: true, Actor: s.host.VisibleActor(r)}
	if web.IsBrowser(r) {
		s.render(w, r, http.StatusOK, "actor", "Actor", v)
	} else {
		s.writeJSON(w, r, http.StatusOK, v)
	}
	return nil
}
