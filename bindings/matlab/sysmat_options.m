function pairs = sysmat_options(pairs)
%SYSMAT_OPTIONS Turn names and values into the text and single arrays that sysmat_mex takes.
assert(mod(numel(pairs), 2) == 0, 'sysmat:usage', 'options come as pairs of a name and a value');
for i = 1:2:numel(pairs)
    name = strrep(lower(char(pairs{i})), '_', '-');
    value = pairs{i + 1};
    if islogical(value) && isscalar(value)
        words = {'no', 'yes'};
        value = words{1 + value};
    elseif ~isnumeric(value) && ~islogical(value)
        value = char(value);
    elseif any(strcmp(name, {'angles', 'vectors', 'segments', 'collimator', 'orbit-radius'}))
        value = regexprep(sprintf('%.17g,', value.'), ',$', '');
    elseif isscalar(value) || any(strcmp(name, {'image', 'pixel', 'image-offset', 'psf'}))
        value = regexprep(sprintf('%.17gx', value), 'x$', '');
    elseif any(strcmp(name, {'events', 'prior-matrix'}))
        % These are tables, whose rows stay rows. Any other array has its axes reversed.
        value = single(full(value.'));
    else
        value = single(full(value));
    end
    pairs(i:i + 1) = {name, value};
end
end
