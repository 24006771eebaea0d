package main

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

// Workspaces and teams have no table. Each is a scope at which people have roles, and its name never changes.

func teamScope(workspace, team string) permissions.Resource {
	return permissions.Resource{workspace, "teams", team}
}

func membersURL(scope permissions.Resource) string {
	return "/-/members?at=" + url.QueryEscape(grants.FormatScope(scope))
}

func (a *app) homePage(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	scopes, err := a.asCaller(ctx).Scopes(middleware.Actor(ctx).ID())
	if err != nil {
		return err
	}
	// Someone with a role in only a project or a team cannot open the workspace around it.
	workspaces := slices.DeleteFunc(scopes, func(scope permissions.Resource) bool { return len(scope) != 1 })
	projects, err := a.listProjects(r, "")
	if err != nil {
		return err
	}
	return a.render(w, r, http.StatusOK, "home", "Tracker", struct {
		Workspaces []permissions.Resource
		Projects   projectList
	}{workspaces, projects})
}

func (a *app) createWorkspace(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	name, err := slugField(r, "name")
	if err != nil {
		return err
	}
	first := grants.Grant{Holder: grants.User(middleware.Actor(ctx).ID()), Role: "owner", Scope: permissions.Resource{name}}
	if err := a.asOperator().Claim(ctx, first); err != nil {
		return err
	}
	return seeOther(w, r, "/w/"+name)
}

func (a *app) workspacePage(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("workspace")
	projects, err := a.listProjects(r, name)
	if err != nil {
		return err
	}
	teams, err := a.listTeams(r.Context(), name)
	if err != nil {
		return err
	}
	return a.render(w, r, http.StatusOK, "workspace", name, struct {
		Scope    permissions.Resource
		Teams    []permissions.Resource
		Projects projectList
	}{permissions.Resource{name}, teams, projects})
}

// listTeams returns the scope of each team that has anyone in it, or none for a caller who may not see them.
func (a *app) listTeams(ctx context.Context, workspace string) ([]permissions.Resource, error) {
	allowed, err := a.auth.Checker().Allowed(ctx, middleware.Actor(ctx), grants.ViewGrants, workspace, "teams")
	if !allowed {
		return nil, err
	}
	listed, err := a.asCaller(ctx).At(ctx, permissions.Resource{workspace, "teams"})
	var teams []permissions.Resource
	for _, grant := range listed {
		if len(grant.Scope) == 3 {
			teams = append(teams, grant.Scope)
		}
	}
	return slices.CompactFunc(teams, slices.Equal), err
}

func (a *app) addToTeam(w http.ResponseWriter, r *http.Request) error {
	team, err := slugField(r, "team")
	if err != nil {
		return err
	}
	user, err := a.userField(r, "user")
	if err != nil {
		return err
	}
	grant := grants.Grant{Holder: grants.User(user), Role: "member", Scope: teamScope(r.PathValue("workspace"), team)}
	if err := a.asCaller(r.Context()).Give(r.Context(), grant); err != nil {
		return err
	}
	return seeOther(w, r, membersURL(grant.Scope))
}

func (a *app) deleteWorkspacePage(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("workspace")
	return a.render(w, r, http.StatusOK, "delete-workspace", "Delete "+name+"?", name)
}

func (a *app) deleteWorkspace(w http.ResponseWriter, r *http.Request) error {
	ctx, name := r.Context(), r.PathValue("workspace")
	// The projects go first, because anyone can claim the name once its grants are gone.
	if _, err := a.db.ExecContext(ctx, "DELETE FROM projects WHERE workspace = ?", name); err != nil {
		return err
	}
	if err := a.asOperator().DeleteScope(ctx, permissions.Resource{name}); err != nil {
		return err
	}
	return seeOther(w, r, "/")
}
