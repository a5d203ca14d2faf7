-- The image insists on a password for its superuser. Without one, nobody can be the superuser
-- from another container.
ALTER ROLE postgres PASSWORD NULL;
