package pages

import (
	"net/http"

	"github.com/dsauth-go/dsauth/permissions"
)

// A Link is an item of the menu.
type Link struct {
	Label, URL string
	Current    bool
}

// menu returns links to the pages that are on and of use to the caller.
func (s *Site) menu(r *http.Request, current string) []Link {
	var menu []Link
	add := func(label, path string) {
		if s.Has(path) {
			menu = append(menu, Link{Label: label, URL: s.url(path), Current: path == current})
		}
	}
	if s.offersTokens(r) {
		add("Tokens", "create-token")
	}
	if s.host.IsPerson(r) {
		add("Sessions", "sessions")
	}
	if s.Has("impersonate") && s.host.MayImpersonate(r) == nil {
		add("Impersonate", "impersonate")
	}
	if debugs, _ := s.may(r, permissions.DebugMenu); debugs { // a failed check only hides the links
		add("Permissions", "permissions")
		add("Allow blocks", "allow-debug")
		add("Allowed", "allowed")
	}
	if s.host.Actor(r) != nil {
		add("Log out", "logout")
	} else if s.config.LoginURL != "" {
		menu = append(menu, Link{Label: "Sign in", URL: s.config.LoginURL})
	}
	return menu
}
